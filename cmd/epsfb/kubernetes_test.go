package main

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"epsfb/internal/config"
)

// kubeObject has the fields of a ConfigMap and a StatefulSet that decide whether the sidecar starts.
type kubeObject struct {
	Kind     string
	Metadata struct{ Name string }
	Data     map[string]string
	Spec     struct {
		Replicas int
		Template struct {
			Spec struct {
				InitContainers []kubeContainer `yaml:"initContainers"`
			}
		}
	}
}

type kubeContainer struct {
	Args          []string
	RestartPolicy string    `yaml:"restartPolicy"`
	Startup       kubeProbe `yaml:"startupProbe"`
	Readiness     kubeProbe `yaml:"readinessProbe"`
	Liveness      kubeProbe `yaml:"livenessProbe"`
	Mounts        []struct {
		Name string
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

type kubeProbe struct {
	Get struct {
		Path string
		Port uint16
	} `yaml:"httpGet"`
}

func readManifest(t *testing.T) map[string]kubeObject {
	t.Helper()
	data, err := os.ReadFile("../../configs/kubernetes/epsfb.yaml")
	if err != nil {
		t.Fatal(err)
	}
	byKind := map[string]kubeObject{}
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var object kubeObject
		if err := decoder.Decode(&object); errors.Is(err, io.EOF) {
			return byKind
		} else if err != nil {
			t.Fatal(err)
		}
		byKind[object.Kind] = object
	}
}

// mountVolumes lays out the container's files in a temporary folder, as the steps in docs/deployment.md fill them.
func mountVolumes(t *testing.T, sidecar kubeContainer, configMap kubeObject) (root string) {
	t.Helper()
	cells, err := os.ReadFile("../../configs/cells.csv")
	if err != nil {
		t.Fatal(err)
	}
	volumes := map[string]map[string]string{
		configMap.Metadata.Name: configMap.Data,
		"epsfb-cells":           {"cells.csv": string(cells)},
		"epsfb-token":           {"token": strings.Repeat("0123", 8)},
	}
	root = t.TempDir()
	var moves []string
	for _, mount := range sidecar.Mounts {
		moves = append(moves, mount.Path+"/", root+mount.Path+"/")
	}
	for _, mount := range sidecar.Mounts {
		if err := os.MkdirAll(root+mount.Path, 0o700); err != nil {
			t.Fatal(err)
		}
		for name, content := range volumes[mount.Name] {
			content = strings.NewReplacer(moves...).Replace(content)
			if err := os.WriteFile(filepath.Join(root, mount.Path, name), []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
	}
	return root
}

func TestEveryPodOfTheKubernetesManifestPassesCheckAndCanBeProbed(t *testing.T) {
	manifest := readManifest(t)
	set := manifest["StatefulSet"]
	containers := set.Spec.Template.Spec.InitContainers
	if set.Spec.Replicas < 1 || len(containers) != 1 || containers[0].RestartPolicy != "Always" {
		t.Fatalf("the StatefulSet runs no native sidecar: %+v", set.Spec)
	}
	sidecar := containers[0]
	if len(sidecar.Args) != 3 || sidecar.Args[0] != "run" {
		t.Fatalf("the sidecar's arguments are %q", sidecar.Args)
	}
	root := mountVolumes(t, sidecar, manifest["ConfigMap"])

	for replica := range set.Spec.Replicas {
		pod := fmt.Sprintf("%s-%d", set.Metadata.Name, replica)
		path := root + strings.ReplaceAll(sidecar.Args[2], "$(POD_NAME)", pod)
		var stderr strings.Builder
		if status := run([]string{"check", sidecar.Args[1], path}, io.Discard, &stderr); status != exitOK || stderr.Len() > 0 {
			t.Fatalf("%s: check exits with %d and says:\n%s", pod, status, &stderr)
		}
		cfg, err := config.Load(path)
		if err != nil {
			t.Fatal(err)
		}
		listen := cfg.HTTP.Listen
		for _, p := range []struct {
			kubeProbe
			path string
		}{{sidecar.Startup, "/readyz"}, {sidecar.Readiness, "/readyz"}, {sidecar.Liveness, "/healthz"}} {
			if p.Get.Path != p.path || p.Get.Port != listen.Port() || !listen.Addr().IsUnspecified() {
				t.Errorf("%s: the kubelet's probe %+v does not reach %s on %s", pod, p.Get, p.path, listen)
			}
		}
	}
}
