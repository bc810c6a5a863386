apiVersion: batch/v1
kind: CronJob
metadata:
  name: momdist-run
  namespace: momdist
spec:
  schedule: "30 2 * * *"
  concurrencyPolicy: Forbid # an overlap would be safe, but would read the same files twice
  jobTemplate:
    spec:
      backoffLimit: 2 # a second try resumes
      template:
        metadata:
          labels:
            app.kubernetes.io/name: momdist-run
        spec:
          restartPolicy: Never
          terminationGracePeriodSeconds: 120
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            fsGroup: 10001
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: {type: RuntimeDefault}
          volumes:
            - {name: data, persistentVolumeClaim: {claimName: momdist-data}}
            - {name: tls, secret: {secretName: momdist-client, defaultMode: 0440}}
            - {name: tmp, emptyDir: {}}
          containers:
            - name: momdist
              image: registry.example.org/momdist:latest
              args:
                - run
                - /data/analysis.toml
                - --output=/data/run.zarr
                - --scheduler=tls://momdist-scheduler:8786
                - --tls-ca=/tls/ca.crt
                - --tls-cert=/tls/tls.crt
                - --tls-key=/tls/tls.key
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
