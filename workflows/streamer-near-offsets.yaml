# Towed streamers continued to the source, as whole shots for multiple prediction.

input: survey.sgy
velocity: velocity.csv        # with the water velocity down to the sea floor

target: near_offsets

output:
  segy: whole-shots.sgy
  keep_recorded: true         # without it, the file has the new traces alone
