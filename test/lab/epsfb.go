//go:build linux

package lab

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
)

// The addresses of configs/epsfb.yaml and configs/kamailio.
var (
	PCSCF  = loopback(5060)
	Access = loopback(5070)
	Core   = loopback(5072)
	SCSCF  = loopback(5080)
	Rx     = loopback(3868)
	PCF    = loopback(3869)
	Admin  = loopback(9464)
)

func loopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}

// Sidecar runs `epsfb run` until it is ready. Its Rx links may come later.
func (l *Lab) Sidecar(binary, config string) (*Process, error) {
	p, err := l.Start(binary, "run", "--config", config)
	if err != nil {
		return nil, err
	}
	return p, p.Await("readiness", func() bool {
		_, err := Get(Admin, "/readyz")
		return err == nil
	})
}

// Get returns the body of a page that has status 200.
func Get(server netip.AddrPort, path string) ([]byte, error) {
	client := http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 20 * patience}
	response, err := client.Get("http://" + server.String() + path)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// Metrics reads the sidecar's metrics by name, each summed over its labels. A name that is absent is an error.
func Metrics(names ...string) ([]float64, error) {
	page, err := Get(Admin, "/metrics")
	if err != nil {
		return nil, err
	}
	sums := map[string]float64{}
	for line := range bytes.Lines(page) {
		text := strings.TrimSpace(string(line))
		end := strings.IndexAny(text, "{ ")
		if value, err := strconv.ParseFloat(text[strings.LastIndexByte(text, ' ')+1:], 64); err == nil && end > 0 {
			sums[text[:end]] += value
		}
	}
	values := make([]float64, len(names))
	for i, name := range names {
		var found bool
		if values[i], found = sums[name]; !found {
			return nil, fmt.Errorf("epsfb has no metric %s", name)
		}
	}
	return values, nil
}
