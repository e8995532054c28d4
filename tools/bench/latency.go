//go:build linux

package main

import (
	"fmt"
	"log"
	"slices"
	"strconv"
	"strings"

	"epsfb/internal/sim/rxwire"
	"epsfb/test/lab"
)

// invites is a pcap filter for datagrams that begin with "INVI".
const invites = "udp[8:4] = 0x494e5649"

// latency places the load under a capture, and returns the 99th percentile in microseconds of the time from the packet
// that lets an INVITE go to the INVITE's own. That packet is the first RAR for epsfb, and the INVITE for a forwarder.
func (b *bed) latency(l load) (float64, error) {
	filter := fmt.Sprintf("tcp src port %d or (%s and dst port %d)", lab.PCF.Port(), invites, lab.SCSCF.Port())
	if b.rx != rxBySidecar {
		filter = invites
	}
	capture, err := b.lab.Capture(filter)
	if err != nil {
		return 0, err
	}
	if _, err := b.place(l); err != nil {
		return 0, err
	}
	file, err := capture.Stop()
	if err != nil {
		return 0, err
	}
	packets, err := lab.Output("tshark", "-r", file, "-d", fmt.Sprintf("tcp.port==%d,diameter", lab.PCF.Port()),
		"-d", fmt.Sprintf("udp.port==%d,sip", lab.Core.Port()), "--disable-protocol", "sdp", "-T", "fields", "-e", "frame.time_relative", "-e", "udp.dstport", "-e", "sip.from.user",
		"-e", "diameter.cmd.code", "-e", "diameter.Session-Id")
	if err != nil {
		return 0, err
	}
	times, err := transitTimes(packets)
	if err != nil {
		return 0, err
	}
	if len(times) != l.calls {
		return 0, fmt.Errorf("the capture holds %d calls of %d", len(times), l.calls)
	}
	times = times[l.warm:]
	slices.Sort(times)
	log.Printf("  p50 %.0f µs, p90 %.0f µs, p99.9 %.0f µs", times[len(times)/2], times[len(times)*9/10], times[len(times)*999/1000])
	return times[len(times)*99/100], nil
}

// transitTimes pairs each call's first packet in with its first packet out, by the phone's number.
func transitTimes(packets string) (micros []float64, err error) {
	in, out := map[string]float64{}, map[string]bool{}
	arrive := func(number string, at float64) {
		if _, seen := in[number]; !seen {
			in[number] = at
		}
	}
	for line := range strings.Lines(packets) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		at, err := strconv.ParseFloat(fields[0], 64)
		if err != nil || len(fields) != 5 {
			return nil, fmt.Errorf("tshark printed %q", line)
		}
		port, number, commands, sessions := fields[1], fields[2], strings.Split(fields[3], ","), strings.Split(fields[4], ",")
		switch began, arrived := in[number]; {
		case number == "":
			for i, command := range commands {
				if command == strconv.Itoa(int(rxwire.ReAuth)) && len(sessions) == len(commands) {
					arrive(strings.TrimPrefix(sessions[i], sessionPrefix), at)
				}
			}
		case port != strconv.Itoa(int(lab.SCSCF.Port())):
			arrive(number, at)
		case arrived && !out[number]:
			out[number] = true
			micros = append(micros, (at-began)*1e6)
		}
	}
	return micros, nil
}
