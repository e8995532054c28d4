package record

import (
	"encoding/binary"

	"google.golang.org/protobuf/encoding/protowire"
)

// Writing is much of what the journal costs, and most of that is calls. So putSmall and putTag are small enough to be
// inlined, and putPair uses encoding/binary, which is inlined too, unlike protowire.

// oneByte is the first number whose varint takes two.
const oneByte = 1 << 7

// putSmall is putPair for the usual field. It reports false, and writes nothing, if that takes more than two bytes.
func (c *Codec) putSmall(n Number, t protowire.Type, v uint64) bool {
	tag := protowire.EncodeTag(n, t)
	if tag|v >= oneByte {
		return false
	}
	c.data = append(c.data, byte(tag), byte(v))
	return true
}

// putPair writes a tag and the number that follows it: a value or a length. One copy of it stays warmer than many.
//
//go:noinline
func (c *Codec) putPair(n Number, t protowire.Type, v uint64) {
	c.data = binary.AppendUvarint(binary.AppendUvarint(c.data, protowire.EncodeTag(n, t)), v)
}

func (c *Codec) putTag(n Number, t protowire.Type) {
	tag := protowire.EncodeTag(n, t)
	for ; tag >= oneByte; tag >>= 7 {
		c.data = append(c.data, byte(tag)|oneByte)
	}
	c.data = append(c.data, byte(tag))
}

func (c *Codec) putBytes(n Number, data []byte) {
	c.putPair(n, protowire.BytesType, uint64(len(data)))
	c.data = append(c.data, data...)
}
