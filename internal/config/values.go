package config

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
)

// The functions here turn a value's text into its type, for optional, required and values.

const (
	maxPort           = 65535
	maxHostNameLength = 253 // RFC 1035 clause 2.3.4, less the first length and the root
)

func text(s string) (string, error) {
	if strings.TrimSpace(s) == "" {
		return "", errors.New("is empty")
	}
	if strings.ContainsFunc(s, unicode.IsControl) {
		return "", fmt.Errorf("%q holds a line break or another control character", s)
	}
	return s, nil
}

func boolean(s string) (bool, error) {
	switch strings.ToLower(s) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is not true or false", s)
}

func integer(least, most int) func(string) (int, error) {
	return func(s string) (int, error) {
		n, err := strconv.Atoi(strings.ReplaceAll(s, "_", ""))
		if err != nil || n < least || n > most {
			return 0, fmt.Errorf("%q is not a whole number from %d to %d", s, least, most)
		}
		return n, nil
	}
}

func duration(least, most time.Duration) func(string) (time.Duration, error) {
	return func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(s)
		if err != nil {
			return 0, fmt.Errorf("%q is not a duration: write a number and its unit, such as 500ms, 2s or 1h", s)
		}
		if d < least || d > most {
			return 0, fmt.Errorf("%s is not from %v to %v", s, least, most)
		}
		return d, nil
	}
}

func oneOf[T any](choices map[string]T) func(string) (T, error) {
	return func(s string) (T, error) {
		v, ok := choices[s]
		if !ok {
			return v, fmt.Errorf("%q is not one of %s", s, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
		}
		return v, nil
	}
}

// listenAddress allows port 0, which picks a free port.
func listenAddress(s string) (netip.AddrPort, error) {
	a, err := netip.ParseAddrPort(s)
	if err != nil {
		if strings.Contains(s, "：") {
			return a, fmt.Errorf(`%q has a full-width colon (：); write ":"`, s)
		}
		return a, fmt.Errorf(`%q is not an IP address and a port up to 65535, such as 127.0.0.1:5070, 0.0.0.0:5070 or "[::1]:5070"`, s)
	}
	if a.Addr().IsMulticast() {
		return a, fmt.Errorf("%s is a multicast address", a.Addr())
	}
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()), nil
}

// A last label of digits alone is a mistyped IPv4 address (RFC 1123 clause 2.1).
var (
	hostLabels  = regexp.MustCompile(`^[\w-]{1,63}(\.[\w-]{1,63})*\.?$`)
	numericLast = regexp.MustCompile(`(^|\.)\d+\.?$`)
)

func hostName(s string) (string, error) {
	if len(s) > maxHostNameLength || !hostLabels.MatchString(s) || numericLast.MatchString(s) {
		return "", fmt.Errorf("%q is not a host name: use letters, digits and hyphens, with dots between them", s)
	}
	return s, nil
}

// hostPort is an address to connect to.
func hostPort(s string) (string, error) {
	host, port, err := net.SplitHostPort(s)
	if err != nil {
		return "", fmt.Errorf(`%q is not host:port, such as pcf.example.org:3868 or "[::1]:3868"`, s)
	}
	if n, err := strconv.ParseUint(port, 10, 16); err != nil || n == 0 {
		return "", fmt.Errorf("%q is not a port from 1 to 65535", port)
	}
	if _, err := netip.ParseAddr(host); err != nil {
		if _, err := hostName(host); err != nil {
			return "", fmt.Errorf("%q is neither an IP address nor a host name", host)
		}
	}
	return s, nil
}

// file reads a path, which is relative to the configuration file.
func (s *section) file(value string) (string, error) {
	path, err := text(value)
	if err != nil || filepath.IsAbs(path) {
		return path, err
	}
	return filepath.Join(filepath.Dir(s.doc.name), path), nil
}
