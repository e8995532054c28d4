# epsfb as a native sidecar of a P-CSCF, for Kubernetes 1.29 or later. This file has not been applied to a cluster.
# Replace the two images and every example name and address. docs/deployment.md has the steps.

apiVersion: v1
kind: ConfigMap
metadata:
  name: epsfb-config
data:
  # One entry for each replica, named after its pod: advertise and origin_host must differ between them.
  pcscf-0.yaml: |
    sip:
      access:
        listen: 127.0.0.1:5070    # the P-CSCF shares the pod's loopback
      core:
        listen: 0.0.0.0:5072
        advertise: pcscf-0.pcscf.ims.svc.cluster.local:5072
        allow: [198.51.100.0/24]  # the S-CSCFs and I-CSCFs
    rx:
      mode: proxy
      listen: 127.0.0.1:3868
      origin_host: epsfb-0.ims.example.org
      origin_realm: ims.example.org
      probe: true
      peers:
        - address: pcf.ims.example.org:3868
    cellmap:
      file: /var/lib/epsfb/cells.csv
      strict: true
    pani:
      sbc_domain: psbc15.{area_code}.{region_code}.js.ims.example.org
    state:
      dir: /var/cache/epsfb/state
      memory_dir: /run/epsfb
    http:
      listen: 0.0.0.0:9464        # the kubelet and Prometheus come from outside the pod
      token_file: /run/secrets/epsfb/token
---
apiVersion: v1
kind: Service
metadata:
  name: pcscf
spec:
  clusterIP: None
  # The name is in the Record-Route of calls in progress, so it must resolve while the pod is unready too.
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: pcscf
  ports:
    - {name: sip-udp, port: 5072, protocol: UDP}
    - {name: sip-tcp, port: 5072, protocol: TCP}
    - {name: epsfb-http, port: 9464, protocol: TCP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pcscf
spec:
  serviceName: pcscf
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: pcscf
  template:
    metadata:
      labels:
        app.kubernetes.io/name: pcscf
    spec:
      initContainers:
        - name: epsfb
          image: registry.example.org/epsfb:1.2.0
          # This makes it a native sidecar: it starts before the P-CSCF and stops after it.
          restartPolicy: Always
          args: [run, --config, "/etc/epsfb/$(POD_NAME).yaml"]
          env:
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: sip-udp, containerPort: 5072, protocol: UDP}
            - {name: sip-tcp, containerPort: 5072, protocol: TCP}
            - {name: epsfb-http, containerPort: 9464, protocol: TCP}
          startupProbe:
            httpGet: {path: /readyz, port: 9464}
            periodSeconds: 1
            failureThreshold: 120 # a large map is read first
          readinessProbe:
            httpGet: {path: /readyz, port: 9464}
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: {path: /healthz, port: 9464}
            periodSeconds: 5
            timeoutSeconds: 3
          # No CPU limit: throttling would delay calls. docs/performance.md has the sizing.
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities:
              drop: [ALL]
            seccompProfile: {type: RuntimeDefault}
          # No subPath: a file mounted that way is never updated.
          volumeMounts:
            - {name: epsfb-config, mountPath: /etc/epsfb, readOnly: true}
            - {name: epsfb-cells, mountPath: /var/lib/epsfb, readOnly: true}
            - {name: epsfb-token, mountPath: /run/secrets/epsfb, readOnly: true}
            - {name: epsfb-state, mountPath: /var/cache/epsfb}
            - {name: epsfb-journal, mountPath: /run/epsfb}
      containers:
        - name: pcscf
          image: registry.example.org/your-pcscf:1.0
      volumes:
        - name: epsfb-config
          configMap: {name: epsfb-config}
        # A ConfigMap holds 1 MiB. For a larger map: persistentVolumeClaim: {claimName: epsfb-cells}
        - name: epsfb-cells
          configMap: {name: epsfb-cells}
        - name: epsfb-token
          secret: {secretName: epsfb-token}
        # Both outlive a restart of the container. The journal is in memory, so that no call waits for a disk.
        - name: epsfb-state
          emptyDir: {}
        - name: epsfb-journal
          emptyDir: {medium: Memory, sizeLimit: 512Mi}
