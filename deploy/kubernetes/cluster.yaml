# A cluster for the Dask Kubernetes operator, with TLS between all its parts. Put your own image in place of
# `seisreg:latest`, here and in run.yaml. Then:
#
#   deploy/container/make-certificates.sh tls
#   kubectl create secret generic seisreg-tls --from-file=tls
#   kubectl create secret generic seisreg-storage --from-env-file=storage.env   # AWS_...; leave out with a role
#   kubectl apply -f deploy/kubernetes/cluster.yaml
#   kubectl port-forward service/seisreg-scheduler 8787                         # the dashboard, at /progress
apiVersion: v1
kind: ConfigMap
metadata:
  name: seisreg-dask
data:
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /tls/ca.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /tls/tls.key
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /tls/tls.crt
  DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /tls/tls.key
  # The operator sizes the cluster and retires its workers through the API.
  DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES: >-
    ["seisreg.cluster.dashboard", "distributed.http.statics", "distributed.http.health",
    "distributed.http.scheduler.api"]
---
# The API and the dashboard have no password, so only the operator's namespace may reach their port.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: seisreg-scheduler
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: seisreg, dask.org/component: scheduler}
  ingress:
    - ports: [{port: 8786}]
    - ports: [{port: 8787}]
      from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}  # or wherever yours is installed
---
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: seisreg
spec:
  scheduler:
    spec:
      containers:
        - name: scheduler
          image: seisreg:latest
          args: [dask, scheduler, --protocol, tls, --port, "8786", --dashboard-address, ":8787"]
          envFrom:
            - configMapRef: {name: seisreg-dask}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {port: http-dashboard, path: /health}
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: seisreg-tls}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: seisreg
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 32
    spec:
      containers:
        - name: worker
          image: seisreg:latest
          # The address is spelled out: the one that the operator supplies is tcp://.
          args: [dask, worker, "tls://seisreg-scheduler:8786", --name, $(DASK_WORKER_NAME), --nthreads, "1",
                 --memory-limit, 3.5GiB, --no-dashboard]
          envFrom:
            - configMapRef: {name: seisreg-dask}
            - secretRef: {name: seisreg-storage, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: seisreg-tls}
