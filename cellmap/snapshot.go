package cellmap

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"time"

	"epsfb/cellmap/internal/cellfile"
	"epsfb/cellmap/internal/celltable"
)

// A snapshot is a snapshotHead, a snapshotBody in gob, the table as it lies in memory, and the CRC-32C of all three.
// Numbers are in the byte order of the machine. A field can be added to the body without a new version.
const (
	snapshotMagic   = "epsfbmap"
	snapshotVersion = 1
)

type snapshotHead struct {
	Magic                 [len(snapshotMagic)]byte
	Version               uint32
	BodyBytes, TableBytes int64
}

type snapshotBody struct {
	Report   cellfile.Report
	Ranges   []celltable.Range
	Default  Area
	Settings string
	LoadedAt time.Time
	Files    *stamps
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// WriteSnapshot writes the map and its summary in a form that [ReadSnapshot] opens far faster than Load reads the
// files. It takes 27 bytes a row, and w needs no buffer.
func (m *Map) WriteSnapshot(w io.Writer) error {
	var body bytes.Buffer
	fields := snapshotBody{m.data.Report, m.data.Table.Ranges(), m.fallback, m.settings, m.loadedAt, m.files}
	if err := gob.NewEncoder(&body).Encode(fields); err != nil {
		return err
	}
	table := m.data.Table.Image()
	head := snapshotHead{Version: snapshotVersion, BodyBytes: int64(body.Len()), TableBytes: int64(len(table))}
	copy(head.Magic[:], snapshotMagic)
	sum := crc32.New(castagnoli)
	summed := io.MultiWriter(w, sum)
	if err := binary.Write(summed, binary.NativeEndian, head); err != nil {
		return err
	}
	// A checksum cannot be interrupted, so a long one would hold up the garbage collector, and with it every call.
	const pieceBytes = 256 << 10
	for _, part := range [][]byte{body.Bytes(), table} {
		for piece := range slices.Chunk(part, pieceBytes) {
			if _, err := summed.Write(piece); err != nil {
				return err
			}
		}
	}
	return binary.Write(w, binary.NativeEndian, sum.Sum32())
}

// ReadSnapshot opens the size bytes that [Map.WriteSnapshot] wrote. It refuses a snapshot that is damaged, cut short
// or of another format version. The map keeps no hold on r.
func ReadSnapshot(r io.Reader, size int64) (*Map, error) {
	m, err := readSnapshot(r, size)
	if err != nil {
		return nil, fmt.Errorf("cell map snapshot: %w", err)
	}
	return m, nil
}

func readSnapshot(r io.Reader, size int64) (*Map, error) {
	sum := crc32.New(castagnoli)
	summed := io.TeeReader(r, sum)
	var head snapshotHead
	if err := binary.Read(summed, binary.NativeEndian, &head); err != nil {
		return nil, fmt.Errorf("cannot read its start: %w", err)
	}
	if err := head.check(size); err != nil {
		return nil, err
	}
	encoded := make([]byte, head.BodyBytes)
	if _, err := io.ReadFull(summed, encoded); err != nil {
		return nil, err
	}
	var body snapshotBody
	if err := gob.NewDecoder(bytes.NewReader(encoded)).Decode(&body); err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	table, err := celltable.FromImage(int(head.TableBytes)/celltable.RowSize, body.Ranges, len(body.Report.Areas), func(piece []byte) error {
		_, err := io.ReadFull(summed, piece)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("it is damaged: %w", err)
	}
	var want uint32
	if err := binary.Read(r, binary.NativeEndian, &want); err != nil {
		return nil, err
	}
	if sum.Sum32() != want {
		return nil, errors.New("it is damaged: the checksum differs")
	}
	data := &cellfile.Result{Table: table, Report: body.Report}
	return &Map{data: data, fallback: body.Default, settings: body.Settings, loadedAt: body.LoadedAt, files: body.Files}, nil
}

// check keeps a damaged length from deciding how much memory is taken.
func (h snapshotHead) check(size int64) error {
	room := size - int64(binary.Size(h)) - crc32.Size
	switch {
	case string(h.Magic[:]) != snapshotMagic:
		return errors.New("this is some other file")
	case h.Version != snapshotVersion:
		return fmt.Errorf("it has format version %d, and this program reads version %d", h.Version, snapshotVersion)
	case h.BodyBytes < 0, h.BodyBytes > room, h.TableBytes != room-h.BodyBytes:
		return fmt.Errorf("it is cut short or damaged: its parts do not add up to its %d bytes", size)
	}
	return nil
}
