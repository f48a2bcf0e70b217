# Remove multiples from CMP gathers by their residual moveout. See docs/radon.md.
# After NMO with the primaries' velocity, primaries are flat and multiples curve down.

input: gathers.sgy
velocity: velocity.csv        # leave out if the gathers already have NMO applied

target: {kind: input}         # the recorded traces, with their headers

method:
  name: radon-parabolic
  gather: cmp
  reference_offset: 3000      # in the survey's unit; about the longest offset
  reject:
    moveout_ms: [80, null]    # at that offset, from 80 ms on; just beyond the least flat primary
    time_ms: [1000, null]     # after NMO; start just above the first multiple, and what is earlier stays as it is
  write: kept                 # the input less the modelled multiples; `removed` writes those multiples

output: primaries.sgy
