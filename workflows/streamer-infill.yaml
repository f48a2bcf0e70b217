# A cable between each two of every shot's own, and all continued to the source, for 3D multiple prediction.

input: survey.sgy
velocity: velocity.csv        # with the water velocity down to the sea floor

target:
  kind: infill
  lines: receiver             # or source, for sail lines between the recorded ones
  near_offsets: true

output:
  segy: dense-shots.sgy
  keep_recorded: true         # without it, the file has the new traces alone
