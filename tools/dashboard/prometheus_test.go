//go:build peers

package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"
)

// patience is generous, because it is used up only when a test fails.
const patience = 90 * time.Second

// eventually retries until try returns nil, and returns its last error if that never happens.
func eventually(deadline time.Time, try func() error) error {
	for {
		if err := try(); err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(250 * time.Millisecond)
	}
}

// startServer runs a program until the test ends, and returns the loopback address that it prints after prefix.
func startServer(t *testing.T, prefix, program string, args ...string) (address string) {
	t.Helper()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.Cancel, cmd.WaitDelay = func() error { return cmd.Process.Signal(os.Interrupt) }, 15*time.Second
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Wait() // it reports the interrupt
		if t.Failed() {
			t.Logf("%s said:\n%s", program, readFile(t, log.Name()))
		}
	})
	listening := regexp.MustCompile(regexp.QuoteMeta(prefix) + `(127\.0\.0\.1:[1-9]\d*)\D`)
	if err := eventually(time.Now().Add(patience), func() error {
		found := listening.FindSubmatch(readFile(t, log.Name()))
		if found == nil {
			return fmt.Errorf("%s does not say where it listens", program)
		}
		address = string(found[1])
		return nil
	}); err != nil {
		t.Fatal(err)
	}
	return address
}

func startDemo(t *testing.T) (address string) {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "epsfb")
	if out, err := exec.Command("go", "build", "-C", checkout, "-o", binary, "./cmd/epsfb").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return startServer(t, "http://", binary, "demo", "--serve", "--http", "127.0.0.1:0", "--duration", "5m")
}

// server is the address of a Prometheus.
type server string

// startPrometheus uses the shipped configuration and alerts, with another target and shorter intervals.
func startPrometheus(t *testing.T, target string) server {
	t.Helper()
	dir := t.TempDir()
	config := string(readFile(t, prometheusFolder+"/prometheus.yml"))
	for shipped, here := range map[string]string{"127.0.0.1:9464": target, "interval: 15s": "interval: 2s"} {
		if !strings.Contains(config, shipped) {
			t.Fatalf("prometheus.yml no longer has %q", shipped)
		}
		config = strings.ReplaceAll(config, shipped, here)
	}
	for name, content := range map[string][]byte{"prometheus.yml": []byte(config), "alerts.yml": readFile(t, prometheusFolder+"/alerts.yml")} {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return server(startServer(t, `msg="Listening on" address=`, "prometheus",
		"--config.file="+dir+"/prometheus.yml", "--storage.tsdb.path="+dir+"/data", "--web.listen-address=127.0.0.1:0"))
}

// ask calls the HTTP API and returns the data of its answer.
func ask[Data any](s server, path string, form url.Values) (Data, error) {
	var reply struct {
		Error string
		Data  Data
	}
	client := http.Client{Timeout: patience}
	response, err := client.Get("http://" + string(s) + "/api/v1/" + path + "?" + form.Encode())
	if err != nil {
		return reply.Data, err
	}
	defer response.Body.Close()
	err = json.NewDecoder(response.Body).Decode(&reply)
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", response.Status, reply.Error)
	}
	return reply.Data, err
}

// curve is one series of a query's result.
type curve struct {
	Labels map[string]string `json:"metric"`
	Value  sample
	Values []sample
}

// sample comes as a time and a quoted value, of which only the value is kept.
type sample float64

func (s *sample) UnmarshalJSON(data []byte) error {
	var pair [2]json.RawMessage
	if err := json.Unmarshal(data, &pair); err != nil {
		return err
	}
	value, err := strconv.ParseFloat(strings.Trim(string(pair[1]), `"`), 64)
	*s = sample(value)
	return err
}

// evaluate runs a query now or over the last minute. Either way the samples are in Values.
func (s server) evaluate(expr string, instant bool) ([]curve, error) {
	path, form := "query", url.Values{"query": {expr}}
	if !instant {
		now := time.Now().Unix()
		path, form["start"], form["end"], form["step"] = "query_range", []string{fmt.Sprint(now - 60)}, []string{fmt.Sprint(now)}, []string{"2"}
	}
	data, err := ask[struct{ Result []curve }](s, path, form)
	if instant {
		for i, c := range data.Result {
			data.Result[i].Values = []sample{c.Value}
		}
	}
	return data.Result, err
}

func (s server) labelValues(selector, label string) ([]string, error) {
	return ask[[]string](s, "label/"+label+"/values", url.Values{"match[]": {selector}})
}
