# A Dask cluster for macrovol, for the Dask Kubernetes operator. See docs/cluster.md.
# Replace the image with your build of deploy/Dockerfile, and create the secret first:
#   kubectl create secret generic macrovol --from-env-file deploy/secrets.env
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: macrovol
spec:
  worker:
    replicas: 8
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: worker
          image: macrovol:0.3.0
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "1", --no-dashboard]
          envFrom: [{ secretRef: { name: macrovol } }] # the credentials of an s3:// store
          resources:
            requests: { cpu: "1", memory: 1Gi }
            limits: { memory: 2Gi }
  scheduler:
    spec:
      securityContext: { runAsNonRoot: true }
      containers:
        - name: scheduler
          image: macrovol:0.3.0
          args: [dask, scheduler]
          env: [{ name: DASK_DISTRIBUTED__ADMIN__LOW_LEVEL_LOG_LENGTH, value: "1" }] # saves memory
          ports:
            - { name: tcp-comm, containerPort: 8786 }
            - { name: http-dashboard, containerPort: 8787 }
          readinessProbe: { httpGet: { port: http-dashboard, path: /health }, periodSeconds: 10 }
          livenessProbe: { httpGet: { port: http-dashboard, path: /health }, initialDelaySeconds: 30 }
    service:
      type: ClusterIP # never NodePort or LoadBalancer: the scheduler runs any code sent to it
      selector:
        dask.org/cluster-name: macrovol
        dask.org/component: scheduler
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm }
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard }
---
# Only the cluster's own pods, pods labelled as its clients, and the operator may connect.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: macrovol
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: macrovol }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: { matchLabels: { dask.org/cluster-name: macrovol } }
        - podSelector: { matchLabels: { macrovol/client: "true" } }
        - namespaceSelector: { matchLabels: { kubernetes.io/metadata.name: dask-operator } }
