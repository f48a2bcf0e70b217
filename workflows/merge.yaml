# Two overlapping surveys of different vintage to one volume, with the wavelet and the level of the newer.

input:
  surveys:                    # the first is the reference
    new: {files: new.sgy}
    old: {files: old.sgy}     # each takes its own reader settings
velocity: velocity.csv

grid: {origin: [-125, -50], inline_azimuth: 90, bin_size: 25, crosslines: 20, inlines: 5}
target: {kind: polar, offsets: [150, 350], azimuths: [30, 120]}

output: merged.sgy            # the filters go to merged.filters.csv
