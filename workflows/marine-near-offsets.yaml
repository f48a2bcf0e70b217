# Near-offset planes of a split-spread marine survey, shot from over the streamers, by CRS interpolation.
# Put survey.sgy and velocity.csv beside this file, set the grid, and run
#   seisreg run marine-near-offsets.yaml

input: survey.sgy
velocity: velocity.csv          # stacking velocities; crs cannot do without them

grid:                           # the origin and the extent are inferred
  inline_azimuth: 90            # the sailing direction, as a compass bearing
  bin_size: [12.5, 12.5]        # half the group interval; half the source separation

target:
  kind: ovt                     # signed offsets along the sail line: both sides of the spread
  offset_x: {start: -175, stop: 175, step: 50}
  offset_y: [0]

method:
  name: crs
  attributes: true              # also keep the stack, A, B, C and coherence in the result store
  # quality: high               # corrects the guide and adds a second dip, and is much slower
  # To do just as the paper does:
  # summation: average
  # midpoint_aperture: [2, 2]   # bins on each side
  # offset_aperture: [50, 250]  # from one offset plane to five

output:
  zarr: near-offsets.zarr
  segy: near-offsets.sgy
