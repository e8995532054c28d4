// Package numbers holds the ENUM server's numbers, blocks and records, in a compact index that is never changed in place.
package numbers

import (
	"cmp"
	"fmt"
	"math/bits"
	"strings"
)

// MaxDigits is the length of the longest number. Normalised short numbers are far longer than the 15 digits of E.164.
const MaxDigits = 30

// A Key has one nibble for each character, from the left. With these values, keys sort as a walk of the tree of
// digits: a number, then its block, then the longer numbers.
const (
	nibbleBlock = 1
	nibbleZero  = 2

	nibblesPerWord = 16
)

// Key is a number, or a block: all the longer numbers that begin with its digits. The zero Key has no digits.
type Key struct{ high, low uint64 }

// ParseKey reads "+" and digits, with "*" after them for a block.
func ParseKey(s string) (Key, error) {
	digits, global := strings.CutPrefix(s, "+")
	digits, block := strings.CutSuffix(digits, "*")
	var k Key
	for i := range len(digits) {
		if digits[i] < '0' || digits[i] > '9' {
			return Key{}, notANumber(s)
		}
		if i == MaxDigits {
			return Key{}, fmt.Errorf("%.60q has more than %d digits", s, MaxDigits)
		}
		k = k.with(i, digits[i]-'0'+nibbleZero)
	}
	switch {
	case !global, s == "+":
		return Key{}, notANumber(s)
	case strings.HasPrefix(digits, "0"):
		return Key{}, fmt.Errorf("%q does not begin with a country code; write the international form, such as +8613900001111", s)
	case block:
		return k.Block(), nil
	}
	return k, nil
}

func notANumber(s string) error {
	return fmt.Errorf("%.60q is not a number such as +8613900001111, or a block such as +86139*", s)
}

func (k Key) with(position int, nibble byte) Key {
	if position < nibblesPerWord {
		k.high |= uint64(nibble) << (60 - 4*position)
	} else {
		k.low |= uint64(nibble) << (60 - 4*(position-nibblesPerWord))
	}
	return k
}

func (k Key) nibble(position int) byte {
	if position < nibblesPerWord {
		return byte(k.high>>(60-4*position)) & 0xf
	}
	return byte(k.low>>(60-4*(position-nibblesPerWord))) & 0xf
}

// width counts the nibbles in use.
func (k Key) width() int {
	if k.low != 0 {
		return 2*nibblesPerWord - bits.TrailingZeros64(k.low)/4
	}
	return nibblesPerWord - bits.TrailingZeros64(k.high)/4
}

// IsBlock tells a block from a number.
func (k Key) IsBlock() bool { return k != Key{} && k.nibble(k.width()-1) == nibbleBlock }

// Len counts the digits.
func (k Key) Len() int {
	if k.IsBlock() {
		return k.width() - 1
	}
	return k.width()
}

// Append adds a digit, from 0 to 9, to a number of fewer than MaxDigits.
func (k Key) Append(digit byte) Key { return k.with(k.width(), digit+nibbleZero) }

// Block returns the block of the numbers that begin with the number k.
func (k Key) Block() Key { return k.with(k.width(), nibbleBlock) }

// Prefix returns the number that the first digits make.
func (k Key) Prefix(digits int) Key {
	const all = ^uint64(0)
	if digits <= nibblesPerWord {
		return Key{high: k.high &^ (all >> (4 * digits))}
	}
	return Key{k.high, k.low &^ (all >> (4 * (digits - nibblesPerWord)))}
}

// HasPrefix reports whether k begins with the digits of prefix.
func (k Key) HasPrefix(prefix Key) bool {
	digits := prefix.Len()
	return k.Prefix(digits) == prefix.Prefix(digits)
}

// Compare orders keys.
func (k Key) Compare(other Key) int {
	if k.high != other.high {
		return cmp.Compare(k.high, other.high)
	}
	return cmp.Compare(k.low, other.low)
}

// AppendDigits appends the digits alone.
func (k Key) AppendDigits(b []byte) []byte {
	for i := range k.Len() {
		b = append(b, k.nibble(i)-nibbleZero+'0')
	}
	return b
}

// AppendTo appends what ParseKey reads.
func (k Key) AppendTo(b []byte) []byte {
	b = k.AppendDigits(append(b, '+'))
	if k.IsBlock() {
		b = append(b, '*')
	}
	return b
}

func (k Key) String() string { return string(k.AppendTo(nil)) }

// MarshalText writes what ParseKey reads.
func (k Key) MarshalText() ([]byte, error) { return k.AppendTo(nil), nil }

// UnmarshalText is ParseKey.
func (k *Key) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey(string(text))
	return err
}
