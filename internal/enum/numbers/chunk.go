package numbers

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// A chunk is a run of entries, with the same bytes in memory and on disk. Its integers are big-endian:
//
//	2 bytes            the count of entries
//	24 bytes each      the entries in order: 16 of key, 6 of claim time, 2 of the index of the set
//	4 bytes each       where each set begins, and where the last one ends
//	the sets           each once, however many entries share it
//	4 bytes            the CRC-32 of all the above
const (
	countSize    = 2
	keySize      = 16
	entrySize    = keySize + 8
	offsetSize   = 4
	checksumSize = 4
	setIndexBits = 16
)

// Claim is when an operator added an entry, in milliseconds since 1970.
type Claim uint64

// MaxClaim is the latest Claim that can be stored.
const MaxClaim Claim = 1<<48 - 1

// Entry is a number or block with its records.
type Entry struct {
	Key   Key
	Claim Claim
	Set   Set
}

type chunk struct {
	first Key
	data  string
	summary
}

// summary is what is known of some entries without reading them.
type summary struct {
	entries, blocks int32
	blockLengths    uint32 // bit n is set if a block has n digits
	latest          Claim
}

func (s *summary) add(other summary) {
	s.entries += other.entries
	s.blocks += other.blocks
	s.blockLengths |= other.blockLengths
	s.latest = max(s.latest, other.latest)
}

func encodeChunk(entries []Entry) chunk {
	var sets []Set
	indexes := map[Set]uint64{}
	b := binary.BigEndian.AppendUint16(make([]byte, 0, countSize+len(entries)*(entrySize+offsetSize)), uint16(len(entries)))
	for _, e := range entries {
		index, known := indexes[e.Set]
		if !known {
			index = uint64(len(sets))
			indexes[e.Set], sets = index, append(sets, e.Set)
		}
		b = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(b, e.Key.high), e.Key.low)
		b = binary.BigEndian.AppendUint64(b, uint64(e.Claim)<<setIndexBits|index)
	}
	offset := len(b) + (len(sets)+1)*offsetSize
	for _, set := range sets {
		b = binary.BigEndian.AppendUint32(b, uint32(offset))
		offset += len(set)
	}
	b = binary.BigEndian.AppendUint32(b, uint32(offset))
	for _, set := range sets {
		b = append(b, set...)
	}
	return newChunk(binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)))
}

func decodeChunk(b []byte) (chunk, error) {
	end := len(b) - checksumSize
	if end < countSize+entrySize {
		return chunk{}, fmt.Errorf("a run of numbers has only %d bytes", len(b))
	}
	if crc32.ChecksumIEEE(b[:end]) != binary.BigEndian.Uint32(b[end:]) {
		return chunk{}, errors.New("a run of numbers has the wrong checksum")
	}
	return newChunk(b), nil
}

func newChunk(b []byte) chunk {
	c := chunk{data: string(b)}
	c.first, c.entries = c.key(0), int32(uint16At(c.data, 0))
	for i := range c.len() {
		if k := c.key(i); k.IsBlock() {
			c.blocks++
			c.blockLengths |= 1 << k.Len()
		}
		c.latest = max(c.latest, Claim(c.claimAndSet(i)>>setIndexBits))
	}
	return c
}

func (c *chunk) len() int { return int(c.entries) }

func (c *chunk) key(i int) Key {
	at := countSize + i*entrySize
	return Key{uint64At(c.data, at), uint64At(c.data, at+keySize/2)}
}

func (c *chunk) claimAndSet(i int) uint64 { return uint64At(c.data, countSize+i*entrySize+keySize) }

func (c *chunk) entry(i int) Entry {
	word := c.claimAndSet(i)
	bounds := uint64At(c.data, countSize+c.len()*entrySize+int(uint16(word))*offsetSize)
	return Entry{c.key(i), Claim(word >> setIndexBits), Set(c.data[bounds>>32 : uint32(bounds)])}
}

// search returns the index of the first entry that is not before k.
func (c *chunk) search(k Key) int {
	low, high := 0, c.len()
	for low < high {
		if middle := (low + high) / 2; c.key(middle).Compare(k) < 0 {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// name is the chunk's first key as stored, which sorts as keys do.
func (c *chunk) name() string { return c.data[countSize : countSize+keySize] }

// The compiler makes no copy for these conversions.
func uint16At(s string, at int) uint16 { return binary.BigEndian.Uint16([]byte(s[at : at+2])) }
func uint64At(s string, at int) uint64 { return binary.BigEndian.Uint64([]byte(s[at : at+8])) }
