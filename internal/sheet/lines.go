package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Charset is a text encoding and its name.
type Charset struct {
	name     string
	encoding encoding.Encoding
}

var (
	utf8Text = Charset{"UTF-8", unicode.UTF8}
	gb18030  = Charset{"GB18030 (GBK)", simplifiedchinese.GB18030}
	western  = Charset{"Windows-1252", charmap.Windows1252}
	utf16LE  = Charset{"UTF-16LE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)}
	utf16BE  = Charset{"UTF-16BE", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)}

	declarable = map[string]Charset{"utf-8": utf8Text, "gbk": gb18030, "gb18030": gb18030, "windows-1252": western}

	byteOrderMarks = []struct {
		mark string
		Charset
	}{
		{"\xef\xbb\xbf", Charset{name: "UTF-8 with BOM"}},
		{"\xff\xfe\x00\x00", Charset{"UTF-32LE", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}},
		{"\x00\x00\xfe\xff", Charset{"UTF-32BE", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)}},
		{"\xff\xfe", utf16LE},
		{"\xfe\xff", utf16BE},
		{"\x84\x31\x95\x33", gb18030},
	}
)

// ParseEncoding returns the usual spelling of an encoding that can be declared.
func ParseEncoding(s string) (string, error) {
	switch name := strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(s)); name {
	case "utf8":
		return "utf-8", nil
	case "gbk", "gb2312", "cp936":
		return "gbk", nil
	case "gb18030":
		return name, nil
	case "windows1252", "cp1252", "latin1", "iso88591":
		return "windows-1252", nil
	}
	return "", fmt.Errorf("%q is not utf-8, gbk, gb18030 or windows-1252; UTF-16 is always detected", s)
}

type line struct {
	text    string
	number  int
	unended bool
	// The code page was guessed, and the line has a byte that is a bar in one and half a character in the other.
	doubtfulBar bool
}

// lines decodes a stream and splits it at LF, CRLF or CR.
type lines struct {
	scanner *bufio.Scanner
	charset string
	legacy  *encoding.Decoder // for lines that are not UTF-8, chosen at the first of them
	current line
	isUTF8  bool

	decoded           bool // a mark or a setting has told the encoding
	invalidLines      int  // so far
	judged, mostlyGBK bool // by the first call of isGBKByChance that needs it
}

func newLines(in *bufio.Reader, declared string) *lines {
	charset := sniff(in, declared)
	var decoded io.Reader = in
	if charset.encoding != nil {
		decoded = charset.encoding.NewDecoder().Reader(in)
	}
	l := &lines{scanner: bufio.NewScanner(decoded), charset: charset.name, decoded: charset.encoding != nil || charset.name != utf8Text.name}
	l.scanner.Buffer(make([]byte, maxLineBytes), maxLineBytes)
	l.scanner.Split(l.split)
	return l
}

// sniff consumes a byte-order mark. A result without an encoding leaves the choice to each line.
func sniff(in *bufio.Reader, declared string) Charset {
	for _, bom := range byteOrderMarks {
		if startsWith(in, bom.mark) {
			_, _ = in.Discard(len(bom.mark)) // they have just been peeked at
			return bom.Charset
		}
	}
	// Digits in UTF-16 have a zero in every other byte.
	head, _ := in.Peek(in.Size())
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	switch {
	case zeros[1] > 4*zeros[0]+len(head)/8:
		return utf16LE
	case zeros[0] > 4*zeros[1]+len(head)/8:
		return utf16BE
	case declared != "":
		return declarable[declared]
	}
	return Charset{name: utf8Text.name}
}

func (l *lines) split(data []byte, atEOF bool) (advance int, token []byte, err error) {
	var seen byte
	end := 0
	for ; end < len(data) && data[end] != '\n' && data[end] != '\r'; end++ {
		seen |= data[end]
	}
	switch rest := data[end:]; {
	case len(data) == 0, !atEOF && len(rest) == 0, !atEOF && string(rest) == "\r":
		return 0, nil, nil
	case bytes.HasPrefix(rest, []byte("\r\n")):
		advance = end + 2
	default:
		advance = min(end+1, len(data))
	}
	l.current.unended = advance == end
	l.isUTF8 = seen < utf8.RuneSelf || utf8.Valid(data[:end])
	if seen >= utf8.RuneSelf && l.isUTF8 && l.isGBKByChance(data[:end], data) {
		l.isUTF8 = false
	}
	if !l.isUTF8 && l.legacy == nil {
		charset := guessCodePage(data)
		l.charset, l.legacy = charset.name, charset.encoding.NewDecoder()
	}
	return advance, data[:end], nil
}

// isGBKByChance judges a line that is valid UTF-8. A short name in GBK can be so, as 眉山 is, but it then has none of
// the three-byte sequences in which UTF-8 writes Chinese.
func (l *lines) isGBKByChance(line, ahead []byte) bool {
	const firstOfThreeBytes = 0xE0
	if l.decoded || slices.Max(line) >= firstOfThreeBytes {
		return false
	}
	if !l.judged {
		invalidMore := 0
		for other := range bytes.FieldsFuncSeq(ahead, func(r rune) bool { return r == '\n' || r == '\r' }) {
			if !utf8.Valid(other) {
				invalidMore++
			} else if utf8.RuneCount(other) < len(other) {
				invalidMore--
			}
		}
		isGBK := l.charset == gb18030.name || guessCodePage(ahead).name == gb18030.name
		l.judged, l.mostlyGBK = true, isGBK && l.invalidLines+invalidMore >= 0
	}
	return l.mostlyGBK
}

// guessCodePage tells GB18030, where both bytes of all common characters are high, from
// Windows-1252, where an accented letter usually stands alone among plain ones.
func guessCodePage(sample []byte) Charset {
	pairs, singles := 0, 0
	for i := 0; i+1 < len(sample); i++ {
		if sample[i] < utf8.RuneSelf {
			continue
		}
		if i++; sample[i] >= utf8.RuneSelf {
			pairs++
		} else {
			singles++
		}
	}
	if pairs > singles {
		return gb18030
	}
	return western
}

func (l *lines) next() (line, error) {
	// After a read error the scanner still hands out the stump of a line.
	scanned := l.scanner.Scan()
	if isStump := l.current.unended && l.scanner.Err() != nil; !scanned || isStump {
		switch err := l.scanner.Err(); {
		case err == nil:
			return line{}, io.EOF
		case errors.Is(err, bufio.ErrTooLong):
			return line{}, &Error{l.current.number + 1, fmt.Sprintf("the line is past the limit of %d KiB", maxLineBytes>>10), "check that this is a CSV or xlsx file"}
		default:
			return line{}, err
		}
	}
	raw := l.scanner.Bytes()
	l.current.number++
	l.current.doubtfulBar = false
	if l.current.unended {
		raw = bytes.TrimSuffix(raw, []byte{0x1a}) // the end-of-file mark that Windows' copy adds
	}
	if !l.isUTF8 {
		l.invalidLines++
		for i := 1; i < len(raw) && !l.current.doubtfulBar; i++ {
			l.current.doubtfulBar = raw[i] == '|' && raw[i-1] >= utf8.RuneSelf
		}
		raw, _ = l.legacy.Bytes(raw) // both decoders replace what they cannot read
	}
	l.current.text = string(raw)
	return l.current, nil
}
