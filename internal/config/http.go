package config

import "net/netip"

// DefaultHTTPListen is where the HTTP server listens unless told otherwise.
const DefaultHTTPListen = "127.0.0.1:9464"

// HTTP is the http section.
type HTTP struct {
	Listen netip.AddrPort
}

func (c *HTTP) read(s *section) {
	c.Listen = netip.MustParseAddrPort(DefaultHTTPListen)
	optional(s, "listen", &c.Listen, listenAddress)
}
