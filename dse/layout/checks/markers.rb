# The markers of the DRC report $subject, as rows of rule, text, x and y on the chip, in the file $result.
require "json"

report = RBA::ReportDatabase.new("")
report.load($subject)

# A marker in a leaf cell is given where one of its instances lies.
def on_chip(report, cell)
  cell.each_reference do |reference|
    return on_chip(report, report.cell_by_id(reference.parent_cell_id)) * reference.trans
  end
  RBA::DCplxTrans.new
end

rows = []
report.each_item do |item|
  rule, place = report.category_by_id(item.category_id), nil
  item.each_value do |value|
    shape = %w[polygon edge_pair edge box path].find { |kind| value.send("is_#{kind}?") }
    place ||= shape && (shape == "box" ? value.box : value.send(shape).bbox).center
  end
  place &&= on_chip(report, report.cell_by_id(item.cell_id)) * place
  rows << [rule.name, rule.description.force_encoding("UTF-8").scrub.split.join(" "), place&.x, place&.y]
end
File.write($result, JSON.generate("drc" => rows))
