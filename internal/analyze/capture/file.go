package capture

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	magicSize = 4
	// maxFrame is the largest snap length of libpcap and Wireshark for the links that are read.
	maxFrame   = 256 << 10
	bufferSize = longRecordHeaderSize + maxFrame

	magicPcapng      = 0x0A0D0D0A
	magicMicrosecond = 0xA1B2C3D4
	magicNanosecond  = 0xA1B23C4D
	magicKuznetzov   = 0xA1B2CD34
)

var (
	magicGzip = []byte{0x1F, 0x8B}
	// otherPacking lists what captures are also packed with.
	otherPacking = map[string]string{"\x28\xB5\x2F\xFD": "zstd", "\xFD7zX": "xz", "BZh": "bzip2", "PK\x03\x04": "zip", "\x04\x22\x4D\x18": "lz4"}

	errEmpty = errors.New("it is empty, and so no capture")
)

// format reads the frames of one pcap or pcapng stream.
type format interface {
	// next returns io.EOF only at the end of a whole frame.
	next() (Frame, error)
}

// openFormat tells the format by content. dropped hears how many packets an interface has lost so far.
func openFormat(r io.Reader, dropped func(iface int, packets uint64)) (format, error) {
	in := bufio.NewReaderSize(r, bufferSize)
	head, err := in.Peek(magicSize)
	if bytes.HasPrefix(head, magicGzip) {
		unzipped, zipErr := gzip.NewReader(in)
		if zipErr != nil {
			return nil, zipErr
		}
		in = bufio.NewReaderSize(unzipped, bufferSize)
		head, err = in.Peek(magicSize)
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case len(head) == 0:
		return nil, errEmpty
	case hasMagic(head, magicPcapng):
		ng, err := pcapgo.NewNgReader(in, pcapgo.NgReaderOptions{
			WantMixedLinkType: true, SkipUnknownVersion: true,
			StatisticsCallback: func(iface int, s pcapgo.NgInterfaceStatistics) {
				if s.PacketsDropped != pcapgo.NgNoValue64 {
					dropped(iface, s.PacketsDropped)
				}
			},
		})
		if err != nil {
			return nil, err
		}
		return pcapngFile{ng}, nil
	case isPcap(head):
		pcap := &pcapFile{in: in}
		return pcap, pcap.readHeader()
	}
	for magic, tool := range otherPacking {
		if bytes.HasPrefix(head, []byte(magic)) {
			return nil, fmt.Errorf("it is packed with %s: unpack it first, or pipe it to standard input", tool)
		}
	}
	return nil, fmt.Errorf("it is no pcap or pcapng capture: it begins with %q", head)
}

func hasMagic(head []byte, magic uint32) bool {
	if len(head) < magicSize {
		return false
	}
	return binary.BigEndian.Uint32(head) == magic || binary.LittleEndian.Uint32(head) == magic
}

type pcapngFile struct{ reader *pcapgo.NgReader }

func (f pcapngFile) next() (frame Frame, err error) {
	defer func() {
		// pcapgo divides by a time resolution that a damaged file can make zero.
		if fault := recover(); fault != nil {
			err = fmt.Errorf("unreadable block: %v", fault)
		}
	}()
	data, info, err := f.reader.ZeroCopyReadPacketData()
	if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
		err = io.ErrUnexpectedEOF
	}
	if err != nil {
		return Frame{}, err
	}
	frame = Frame{Data: data}
	if !info.Timestamp.IsZero() { // a simple packet block has no time
		frame.At = Time(info.Timestamp.UnixNano())
	}
	if len(info.AncillaryData) > 0 {
		frame.Link, _ = info.AncillaryData[0].(layers.LinkType)
	}
	return frame, nil
}
