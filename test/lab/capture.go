//go:build linux

package lab

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"os"
)

// markPort takes the datagrams that mark a capture's start and end. It is the discard port.
const markPort = 9

// Capture is dumpcap on the namespace's loopback.
type Capture struct {
	process *Process
	file    string
}

// Capture records the packets that pass a pcap filter, from the time that it returns.
func (l *Lab) Capture(filter string) (*Capture, error) {
	c := &Capture{file: l.Path("capture.pcap")}
	var err error
	c.process, err = l.Start("dumpcap", "-q", "-i", "lo", "-P", "-B", "64", "-w", c.file,
		"-f", fmt.Sprintf("(%s) or udp dst port %d", filter, markPort))
	if err != nil {
		return nil, err
	}
	return c, c.mark("start of capture")
}

// Stop returns the name of a pcap file that holds every packet sent so far.
func (c *Capture) Stop() (string, error) {
	if err := c.mark("end of capture"); err != nil {
		return "", err
	}
	return c.file, c.process.Stop()
}

// mark sends text until it is in the file. dumpcap says that it is capturing before it is, and writes late.
func (c *Capture) mark(text string) error {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(loopback(markPort)))
	if err != nil {
		return err
	}
	defer conn.Close()
	return c.process.Await("the "+text, func() bool {
		if _, err := conn.WriteToUDPAddrPort([]byte(text), loopback(markPort)); err != nil {
			return false
		}
		file, err := os.Open(c.file)
		if err != nil {
			return false
		}
		defer file.Close()
		_, _ = file.Seek(-1<<16, io.SeekEnd) // a shorter file is read whole
		end, _ := io.ReadAll(file)
		return bytes.Contains(end, []byte(text))
	})
}
