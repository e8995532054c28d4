package sipfwd_test

import (
	"fmt"
	"log"
	"net"
	"net/netip"
	"strings"
	"time"

	"epsfb/sipfwd"
)

// locator holds each INVITE from the access side, until someone knows where the caller is.
type locator chan *sipfwd.Held

func (l locator) Handle(m *sipfwd.Message) {
	if m.Side() != sipfwd.Access || m.Method() != "INVITE" {
		return
	}
	if held := m.Hold(); held != nil {
		l <- held
	}
}

// The proxy holds an INVITE, and sends it on to the core with a header that was not known when it arrived.
func Example() {
	loopback := netip.MustParseAddrPort("127.0.0.1:0")
	pcscf, scscf := listen(loopback), listen(loopback)
	defer pcscf.Close()
	defer scscf.Close()

	proxy, err := sipfwd.Listen(sipfwd.Options{
		Access: sipfwd.Listener{Listen: loopback},
		Core:   sipfwd.Listener{Listen: loopback, NextHop: scscf.LocalAddr().String()},
	})
	if err != nil {
		panic(err)
	}
	defer proxy.Close()
	waiting := make(locator, 1)
	proxy.Start(waiting)

	invite := "INVITE tel:110 SIP/2.0\r\nVia: SIP/2.0/UDP " + pcscf.LocalAddr().String() + ";branch=z9hG4bK1\r\n" +
		"From: <tel:+15550100>;tag=1\r\nTo: <tel:110>\r\nCall-ID: example\r\nCSeq: 1 INVITE\r\n\r\n"
	if _, err := pcscf.WriteToUDPAddrPort([]byte(invite), proxy.Addr(sipfwd.Access)); err != nil {
		panic(err)
	}
	printLines(pcscf, "SIP/2.0")

	(<-waiting).Release(func(m *sipfwd.Message) {
		m.ReplaceHeader("P-Access-Network-Info", "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=001010A0B00C0FFE;network-provided")
	})
	printLines(scscf, "P-Access-Network-Info")
	// Output:
	// SIP/2.0 100 Trying
	// P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=001010A0B00C0FFE;network-provided
}

func listen(addr netip.AddrPort) *net.UDPConn {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		log.Fatal(err)
	}
	return conn
}

// printLines reads one message, and prints its lines that begin with prefix.
func printLines(conn *net.UDPConn, prefix string) {
	buf := make([]byte, 4096)
	_ = conn.SetReadDeadline(time.Now().Add(time.Minute))
	n, err := conn.Read(buf)
	if err != nil {
		log.Fatal(err)
	}
	for line := range strings.SplitSeq(string(buf[:n]), "\r\n") {
		if strings.HasPrefix(line, prefix) {
			fmt.Println(line)
		}
	}
}
