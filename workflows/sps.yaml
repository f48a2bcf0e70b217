# Field records that hold only record and channel numbers, moved to the positions that were designed.
input:
  files: field/*.sgy
  sps: postplot.?ps          # source, receiver and relation files, as surveyed
velocity: stacking.vel       # a table, CDP= TIME= VEL= lists, or a SEG-Y cube
target:
  kind: traces
  positions: preplot.?ps     # the design; the headers of a SEG-Y file would also serve
method: alft6d
output: preplot.sgy
