package config

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"epsfb/internal/wire/sipmsg"
	"epsfb/sipfwd"
)

// Addresses returns where the Via and Record-Route of a new call lead, each as host:port.
func (s SIP) Addresses() (all []string) {
	for _, side := range [...]sipfwd.Listener{s.Access, s.Core} {
		host, port, _ := sipmsg.ParseHostPort(side.Advertise)
		all = append(all, advertised(side.Listen, host, port))
		if side.TLS != nil {
			all = append(all, advertised(side.TLSListen, host, 0))
		}
	}
	return all
}

// advertised takes from listen what host and port leave open.
func advertised(listen netip.AddrPort, host string, port uint16) string {
	if host == "" {
		return listen.String()
	}
	if port == 0 {
		port = listen.Port()
	}
	return net.JoinHostPort(strings.ToLower(strings.Trim(host, "[].")), strconv.Itoa(int(port)))
}

// GivesUp returns one of the Addresses of an earlier configuration that this one does not take for its own, or "".
func (s SIP) GivesUp(former []string) string {
	own := s.Addresses()
	for _, side := range [...]sipfwd.Listener{s.Access, s.Core} {
		own = append(own, side.Listen.String(), side.TLSListen.String())
	}
	for _, address := range former {
		if !slices.Contains(own, address) {
			return address
		}
	}
	return ""
}
