package capture

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/gopacket/gopacket/layers"
)

const (
	fileHeaderSize   = 24
	recordHeaderSize = 16
	// Some routers write Kuznetzov's variant, which adds the interface to each record.
	longRecordHeaderSize = 24
	pcapMajorVersion     = 2
)

// pcapFile reads the classic format. Unlike pcapgo it copies no frame, and it reads on when another file follows, as
// after: zcat *.pcap.gz
type pcapFile struct {
	in     *bufio.Reader
	order  binary.ByteOrder
	tick   time.Duration // the unit of a time's fraction
	link   layers.LinkType
	dataAt int // in a record
}

func isPcap(head []byte) bool {
	return hasMagic(head, magicMicrosecond) || hasMagic(head, magicNanosecond) || hasMagic(head, magicKuznetzov)
}

// take returns the next n bytes, which are valid until the next read.
func (f *pcapFile) take(n int) ([]byte, error) {
	data, err := f.in.Peek(n)
	if errors.Is(err, io.EOF) {
		return nil, io.ErrUnexpectedEOF
	}
	if err == nil {
		_, err = f.in.Discard(n)
	}
	return data, err
}

func (f *pcapFile) readHeader() error {
	header, err := f.take(fileHeaderSize)
	if err != nil {
		return err
	}
	f.order, f.tick, f.dataAt = binary.LittleEndian, time.Microsecond, recordHeaderSize
	if header[0] == magicMicrosecond>>24 { // as every magic number begins
		f.order = binary.BigEndian
	}
	switch f.order.Uint32(header) {
	case magicNanosecond:
		f.tick = time.Nanosecond
	case magicKuznetzov:
		f.dataAt = longRecordHeaderSize
	}
	if version := f.order.Uint16(header[4:]); version != pcapMajorVersion {
		return fmt.Errorf("its pcap version is %d, not %d", version, pcapMajorVersion)
	}
	// The snap length is not read: some writers state less than they write. The link's upper bits tell of a checksum.
	f.link = layers.LinkType(f.order.Uint32(header[20:]) & 0xFFFF)
	return nil
}

func (f *pcapFile) next() (Frame, error) {
	for {
		header, err := f.in.Peek(recordHeaderSize)
		switch {
		case errors.Is(err, io.EOF) && len(header) > 0:
			return Frame{}, io.ErrUnexpectedEOF
		case err != nil:
			return Frame{}, err
		case isPcap(header) && header[4]|header[5] == pcapMajorVersion:
			if err := f.readHeader(); err != nil {
				return Frame{}, err
			}
			continue
		}
		seconds, fraction, size := f.order.Uint32(header), f.order.Uint32(header[4:]), f.order.Uint32(header[8:])
		if size > maxFrame {
			return Frame{}, fmt.Errorf("a packet claims to have %d bytes", size)
		}
		record, err := f.take(f.dataAt + int(size))
		if err != nil {
			return Frame{}, err
		}
		at := time.Duration(seconds)*time.Second + time.Duration(fraction)*f.tick
		return Frame{At: Time(at), Link: f.link, Data: record[f.dataAt:]}, nil
	}
}
