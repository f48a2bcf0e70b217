# A Gulf of Mexico CMP after NMO, as an SU file, put on offsets twice as close.
input:
  files: gom_cdp_nmo.su
  unit: ft                   # SU has no word for the unit
  geometry: offsets          # from the offset word alone, along x
target:
  kind: ovt
  offset_x: {start: -15993, stop: -68, step: 87.5}
  offset_y: 0
method: {name: radon-parabolic, gather: cmp}
output: gulf.sgy
