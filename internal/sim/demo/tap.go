package demo

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"

	"epsfb/internal/sim/pcap"
)

// tap stands on the P-CSCF's two links, passes everything on unchanged, and keeps a copy.
type tap struct {
	sip      *net.UDPConn
	rx       *net.TCPListener
	relaying sync.WaitGroup

	mu       sync.Mutex
	pcscf    netip.AddrPort // its SIP socket
	messages []pcap.Message // with the addresses of the capture
}

func startTap(core, pcf netip.AddrPort) (*tap, error) {
	free := netip.MustParseAddrPort(freePort)
	sip, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(free))
	if err != nil {
		return nil, fmt.Errorf("open the tap: %w", err)
	}
	rx, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(free))
	if err != nil {
		sip.Close()
		return nil, fmt.Errorf("open the tap: %w", err)
	}
	t := &tap{sip: sip, rx: rx}
	t.relaying.Go(func() { t.relaySIP(core) })
	t.relaying.Go(func() { t.relayRx(pcf) })
	return t, nil
}

func (t *tap) sipAddr() netip.AddrPort { return t.sip.LocalAddr().(*net.UDPAddr).AddrPort() }

func (t *tap) rxAddr() netip.AddrPort { return t.rx.Addr().(*net.TCPAddr).AddrPort() }

// close must follow that of the network, which ends the Rx link.
func (t *tap) close() {
	t.sip.Close()
	t.rx.Close()
	t.relaying.Wait()
}

func (t *tap) keep(m pcap.Message) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m.At, m.Data = time.Now(), bytes.Clone(m.Data)
	t.messages = append(t.messages, m)
}

func (t *tap) relaySIP(core netip.AddrPort) {
	buf := make([]byte, 1<<16)
	for {
		n, from, err := t.sip.ReadFromUDPAddrPort(buf)
		if err != nil {
			return
		}
		m, to := pcap.Message{From: coreSIP, To: pcscfSIP, Data: buf[:n]}, t.pcscf
		if from != core {
			t.pcscf, m.From, m.To, to = from, pcscfSIP, coreSIP, core
		}
		t.keep(m)
		_, _ = t.sip.WriteToUDPAddrPort(m.Data, to) // SIP sends again what is lost
	}
}

func (t *tap) relayRx(pcf netip.AddrPort) {
	near, err := t.rx.Accept()
	if err != nil {
		return
	}
	defer near.Close() // if the PCF cannot be reached, this fails the P-CSCF's capabilities exchange
	far, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(pcf))
	if err != nil {
		return
	}
	defer far.Close()
	t.relaying.Go(func() { _, _ = io.Copy(near, io.TeeReader(far, segments{t, pcfRx, pcscfRx})) })
	_, _ = io.Copy(far, io.TeeReader(near, segments{t, pcscfRx, pcfRx}))
}

// segments keeps what is written to it as one direction of a TCP connection.
type segments struct {
	tap      *tap
	from, to netip.AddrPort
}

func (s segments) Write(data []byte) (int, error) {
	s.tap.keep(pcap.Message{From: s.from, To: s.to, TCP: true, Data: data})
	return len(data), nil
}
