package config

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"regexp"
	"strings"
)

// DefaultHTTPListen is where the HTTP server listens unless told otherwise.
const DefaultHTTPListen = "127.0.0.1:9464"

// HTTP is the http section.
type HTTP struct {
	Listen netip.AddrPort
	Token  string // the content of token_file, or ""
	PProf  bool
}

func (c *HTTP) read(s *section) {
	c.Listen = netip.MustParseAddrPort(DefaultHTTPListen)
	optional(s, "listen", &c.Listen, listenAddress)
	optional(s, "token_file", &c.Token, s.tokenFile)
	optional(s, "pprof", &c.PProf, boolean)
	if !c.Listen.Addr().IsLoopback() && c.Token == "" {
		s.warn("listen", "%s is not loopback, so only the probes and /metrics are served until http.token_file is set", c.Listen)
	}
}

func (s *section) tokenFile(value string) (string, error) {
	path, err := s.file(value)
	if err != nil {
		return "", err
	}
	return ReadToken(path)
}

var tokenForm = regexp.MustCompile(`^[!-~]{16,512}$`)

// ReadToken reads a file that holds the HTTP token. No error quotes the content.
func ReadToken(path string) (string, error) {
	const maxTokenFileSize = 4096
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(utf8Reader(f), maxTokenFileSize))
	if err != nil {
		return "", err
	}
	token := strings.TrimSpace(string(data))
	if !tokenForm.MatchString(token) {
		return "", fmt.Errorf("%s: %w", path, errTokenForm)
	}
	return token, nil
}

var errTokenForm = errors.New("a token is one line of 16 to 512 ASCII characters without spaces; make one with: openssl rand -hex 16")
