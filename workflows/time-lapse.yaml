# A base and a monitor survey to the same positions, matched outside the change.

input:
  surveys:
    base: {files: base.sgy}
    monitor: {files: monitor.sgy}
  combine: timelapse
velocity: velocity.csv

grid: {origin: [-125, -125], inline_azimuth: 90, bin_size: 25, crosslines: 11, inlines: 11}
target: {kind: polar, offsets: [150, 350], azimuths: [30, 120]}
timelapse: {gate_ms: [100, 500]}    # of NRMS and predictability: above the reservoir

output: 4d.sgy                      # 4d-base.sgy and 4d-monitor.sgy
