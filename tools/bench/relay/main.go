// Command relay passes datagrams between a caller and a callee, and a stream between a P-CSCF and a PCF. It parses
// nothing, and is the benchmark's floor.
package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "relay:", run(os.Args[1:]))
	os.Exit(1)
}

func run(args []string) error {
	var addrs [5]netip.AddrPort
	if len(args) != len(addrs) {
		return errors.New("usage: relay SIP-LISTEN CALLER CALLEE RX-LISTEN PCF")
	}
	for i, arg := range args {
		var err error
		if addrs[i], err = netip.ParseAddrPort(arg); err != nil {
			return err
		}
	}
	listener, err := net.Listen("tcp4", addrs[3].String())
	if err != nil {
		return err
	}
	failed := make(chan error)
	go func() { failed <- relayStream(listener, addrs[4]) }()
	go func() { failed <- relayDatagrams(addrs[0], addrs[1], addrs[2]) }()
	return <-failed
}

func relayDatagrams(listen, caller, callee netip.AddrPort) error {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(listen))
	if err != nil {
		return err
	}
	defer conn.Close()
	if err := conn.SetReadBuffer(4 << 20); err != nil {
		return err
	}
	buf := make([]byte, 1<<16)
	for {
		n, from, err := conn.ReadFromUDPAddrPort(buf)
		if err != nil {
			return err
		}
		to := callee
		if from == callee {
			to = caller
		}
		if _, err := conn.WriteToUDPAddrPort(buf[:n], to); err != nil {
			return err
		}
	}
}

func relayStream(listener net.Listener, pcf netip.AddrPort) error {
	near, err := listener.Accept()
	if err != nil {
		return err
	}
	far, err := net.Dial("tcp4", pcf.String())
	if err != nil {
		return err
	}
	ended := make(chan error)
	pass := func(to io.Writer, from io.Reader) {
		// The wrappers hide splice, which no program that looks at the bytes can use.
		_, err := io.Copy(struct{ io.Writer }{to}, struct{ io.Reader }{from})
		ended <- errors.Join(errors.New("the Rx link has ended"), err)
	}
	go pass(far, near)
	go pass(near, far)
	return <-ended
}
