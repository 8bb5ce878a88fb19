# What differs in the LVS report $subject, as rows of rule, text, x and y, in the file $result.
require "json"

report = RBA::LayoutVsSchematic.new
report.read($subject)
pairs = report.xref or raise "the deck compared nothing"
Status = RBA::NetlistCrossReference

def place_of(device)
  device ? [device.trans.disp.x, device.trans.disp.y] : []
end

def first_device(net)
  net&.each_terminal { |terminal| return terminal.device }
  nil
end

def named(item)
  item ? item.expanded_name.downcase : "nothing"
end

lvs, pins, compared = [], [], false
pairs.each_circuit_pair do |circuits|
  drawn, listed = circuits.first, circuits.second
  before = lvs.size
  pairs.each_device_pair(circuits) do |pair|
    next if pair.status == Status::Match
    text = "the layout's #{named(pair.first)} differs from the netlist's #{named(pair.second)}"
    lvs << ["device", text, *place_of(pair.first)]
  end
  labels = {}
  pairs.each_net_pair(circuits) do |pair|
    labels[pair.second.name] = pair.first if pair.second
    # A warning says that the net has a twin, and that either would do.
    next if [Status::Match, Status::MatchWithWarning].include?(pair.status)
    text = "the layout's #{named(pair.first)} differs from the netlist's #{named(pair.second)}"
    lvs << ["net", text, *place_of(first_device(pair.first))]
  end
  if circuits.status != Status::Match && lvs.size == before
    lvs << ["circuit", "#{(drawn || listed).name.downcase} does not match"]
  end
  next unless drawn && listed && listed.name.casecmp?($topcell)

  compared = true
  listed.each_pin do |pin|
    net = listed.net_for_pin(pin.id)
    found = net && labels[net.name]
    # A pin that no device uses is a label alone, on a net that LVS drops.
    next if net.nil? || net.terminal_count + net.subcircuit_pin_count == 0 || found&.name&.casecmp?(pin.name)
    label = found && !found.name.empty? ? "the label #{found.name}" : "no label"
    pins << ["pin", "the net of #{pin.name.downcase} has #{label}", *place_of(first_device(found))]
  end
end
lvs << ["circuit", "#{$topcell} was not compared"] unless compared
File.write($result, JSON.generate("lvs" => lvs.sort_by { |row| -row.size }, "pins" => pins))
