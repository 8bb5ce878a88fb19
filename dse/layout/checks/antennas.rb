# The antenna rules $subject on the layout $input, as rows of rule, text, x and y, in the file $result.
# While a layer is etched, only those below it join its shapes. So nets are found anew for each layer.
require "json"

rules = JSON.parse(File.read($subject))
layout = RBA::Layout.new
layout.read($input)
top = layout.cell($topcell)
drawn = ->(name) { RBA::Region.new(top.begin_shapes_rec(layout.layer(*rules["layers"][name]))).flatten }

(poly_name, contact_name), *metals = rules["stack"]
poly, diffusion, contact = drawn[poly_name], drawn["diffusion"], drawn[contact_name]
gate, field, junction = poly & diffusion, poly - diffusion, diffusion - poly
nets = RBA::LayoutToNetlist.new($topcell, layout.dbu)
join = lambda do |layer, *below|
  nets.register(layer)
  nets.connect(layer)
  below.each { |other| nets.connect(other, layer) }
  layer
end
area = ->(net, layer) { nets.shapes_of_net(net, layer, true).area * layout.dbu**2 }

join[gate]
join[field, gate]
nets.extract_netlist
places = []  # one gate of each piece of poly
nets.netlist.each_circuit do |circuit|
  circuit.each_net { |net| nets.shapes_of_net(net, gate, true).each.first(1).each { |one| places << one.bbox.center } }
end
raise "the layout has no gate" if places.empty?

# For each place, what the block gives for its net.
each_place = lambda do |&figure|
  known = {}
  places.map do |place|
    net = nets.probe_net(gate, place)
    known[net.cluster_id] ||= figure.call(net)
  end
end
ratios = ->(layer) { each_place.call { |net| area[net, layer] / area[net, gate] } }

found = [[poly_name, ratios[field], [rules["poly"]] * 2]]
nets.reset_extracted
join[junction]
below = join[contact, field, junction]
nets.extract_netlist
found << [contact_name, ratios[contact], [rules["contact"]] * 2]
sums = Hash.new { [0.0] * places.size }
metals.each do |metal_name, cut_name|
  nets.reset_extracted
  metal = join[drawn[metal_name], below]
  below = cut_name.empty? ? nil : join[drawn[cut_name], metal]
  nets.extract_netlist
  [["metal", metal_name, metal], ["via", cut_name, below]].each do |kind, name, layer|
    next unless layer
    sums[kind] = sums[kind].zip(ratios[layer]).map(&:sum)
    found << [name, sums[kind], rules[kind]]
  end
end
diodes = each_place.call { |net| area[net, junction] > rules["diode_um2"] ? 1 : 0 }

rows = places.each_index.filter_map do |at|
  name, figures, limits = found.find { |_, each, most| each[at] >= most[diodes[at]] }
  next unless name
  text = "the wires up to #{name} have #{figures[at].round} times the gate's area, and the limit is #{limits[diodes[at]]}"
  ["antenna #{name}", text, places[at].x * layout.dbu, places[at].y * layout.dbu]
end
File.write($result, JSON.generate("antennas" => rows))
