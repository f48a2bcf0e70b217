# A land survey on object storage, regularized by a Dask cluster that is already running.
#
#   seisreg run cloud.yaml
#   seisreg run cloud.yaml --scheduler tls://another:8786
#
# The workers share no disk with each other or with this machine. Each takes its credentials from its own environment
# (AWS_ACCESS_KEY_ID and so on, a profile or a role); AWS_ENDPOINT_URL names an S3 service other than Amazon's.
input: s3://seismic/field/*.sgy
velocity: velocity.csv      # read here and sent to the workers, so it may be a local file
method: alft6d
output:
  zarr: s3://seismic/regular/land.zarr
  segy: s3://seismic/regular/land.sgy

cluster:
  scheduler: tls://seisreg-scheduler:8786
  tls:                      # deploy/container/make-certificates.sh makes these
    ca: tls/ca.crt
    cert: tls/tls.crt
    key: tls/tls.key
