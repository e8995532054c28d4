// Command relay passes datagrams between a caller and a callee and parses nothing. It is the benchmark's floor.
package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
)

func main() {
	fmt.Fprintln(os.Stderr, "relay:", run(os.Args[1:]))
	os.Exit(1)
}

func run(args []string) error {
	var addrs [3]netip.AddrPort
	if len(args) != len(addrs) {
		return errors.New("usage: relay LISTEN CALLER CALLEE")
	}
	for i, arg := range args {
		var err error
		if addrs[i], err = netip.ParseAddrPort(arg); err != nil {
			return err
		}
	}
	listen, caller, callee := addrs[0], addrs[1], addrs[2]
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
