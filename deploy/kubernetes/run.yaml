# The run itself, on the cluster of cluster.yaml. Kubernetes starts it again if it is lost, and it resumes.
#
#   kubectl create configmap seisreg-job --from-file=job.yaml=workflows/cloud.yaml --from-file=velocity.csv
#   kubectl apply -f deploy/kubernetes/run.yaml
#   kubectl logs --follow job/seisreg-run
apiVersion: batch/v1
kind: Job
metadata:
  name: seisreg-run
spec:
  backoffLimit: 6
  podFailurePolicy:
    rules:
      - action: FailJob  # a mistake in the job, which another try would not mend
        onExitCodes: {containerName: run, operator: In, values: [2]}
  template:
    spec:
      restartPolicy: Never
      containers:
        - name: run
          image: seisreg:latest
          args: [seisreg, run, /job/job.yaml, --scheduler, "tls://seisreg-scheduler:8786"]
          envFrom:
            - configMapRef: {name: seisreg-dask}
            - secretRef: {name: seisreg-storage, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: job, mountPath: /job, readOnly: true}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: job
          projected:
            sources:
              - configMap: {name: seisreg-job}
              - secret:  # where the job file looks for them
                  name: seisreg-tls
                  items:
                    - {key: ca.crt, path: tls/ca.crt}
                    - {key: tls.crt, path: tls/tls.crt}
                    - {key: tls.key, path: tls/tls.key}
        - name: tls
          secret: {secretName: seisreg-tls}
