# Needs the Dask Kubernetes operator. Replace the image, here and in cronjob.yaml, with your build.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: momdist
  namespace: momdist
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: tls, secret: {secretName: momdist-scheduler, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
      containers:
        - name: scheduler
          image: registry.example.org/momdist:latest
          command: [dask, scheduler]
          args:
            - --protocol=tls
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            - --no-dashboard
            - --dashboard-address=127.0.0.1:8787
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: momdist
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      volumes:
        - {name: data, persistentVolumeClaim: {claimName: momdist-data}}
        - {name: tls, secret: {secretName: momdist-worker, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
      containers:
        - name: worker
          image: registry.example.org/momdist:latest
          command: [dask, worker]
          args:
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --worker-port=8788
            - --nanny-port=8789
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
            - --no-dashboard
            - --dashboard-address=127.0.0.1:0
          env:
            # The operator's own value starts with tcp://.
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://momdist-scheduler:8786"}
            # A worker that is paused for a loaded grid never resumes.
            - {name: DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE, value: "False"}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          resources:
            requests: {cpu: "1", memory: 2Gi}
            limits: {memory: 2Gi}
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: tmp, mountPath: /tmp}
