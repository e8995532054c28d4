package sheet

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
)

const delimiters = ",;\t|"

// A spreadsheet that saves the file again may quote the sep= line or pad it with delimiters.
var sepLine = regexp.MustCompile(`(?i)^\s*"?sep=([[:punct:]\t])"?[\s,;|]*$`)

// text is a delimited file. encoding/csv would not do: it knows no CR line ends, and in its lenient mode
// a stray quote swallows the rows after it without a word.
type text struct {
	head       []line // read ahead to find the delimiter
	rest       *lines // nil while a delimiter is tried on the head
	delimiter  byte
	gzipped    bool
	headerLine int
	width      int // the header's
	lastWidth  int // the previous row's
	fields     []string
}

func newText(in *bufio.Reader, o Options, gzipped bool) (*text, error) {
	t := &text{rest: newLines(in, o.Encoding), gzipped: gzipped, delimiter: ','}
	for len(t.head) < HeadLines {
		l, err := t.rest.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, err
		}
		t.head = append(t.head, l)
	}
	candidates := delimiters
	if len(t.head) > 0 {
		if m := sepLine.FindStringSubmatch(t.head[0].text); m != nil {
			candidates, t.head = m[1]+delimiters, t.head[1:]
		}
	}
	best := 0
	for _, delimiter := range []byte(candidates) {
		trial := text{head: t.head, delimiter: delimiter}
		for r, err := trial.Next(); err == nil; r, err = trial.Next() {
			score := 2 * o.Score(r.Fields)
			if strings.HasPrefix(r.Fields[0], "#") {
				score /= 2 // a comment may describe the header with other delimiters
			}
			if score > best {
				best, t.delimiter, t.headerLine, t.width = score, delimiter, r.Line, len(r.Fields)
			}
		}
	}
	return t, nil
}

func (t *text) Name() string { return "" }

func (t *text) Format() string {
	name, ok := map[byte]string{',': "comma", ';': "semicolon", '\t': "tab", '|': "bar"}[t.delimiter]
	if !ok {
		name = fmt.Sprintf("%q", t.delimiter)
	}
	format := t.rest.charset + ", " + name + "-separated"
	if t.gzipped {
		format += ", gzip"
	}
	return format
}

func (t *text) nextLine() (line, error) {
	if len(t.head) > 0 {
		l := t.head[0]
		t.head = t.head[1:]
		return l, nil
	}
	if t.rest == nil {
		return line{}, io.EOF
	}
	return t.rest.next()
}

func (t *text) Next() (Record, error) {
	l, err := t.nextLine()
	if err != nil {
		return Record{}, err
	}
	first, rest := l.number, l.text
	comment := strings.HasPrefix(strings.TrimLeft(rest, " \t"), "#")
	t.fields = t.fields[:0]
	closed := false // the last field ends in its quote
	if strings.Contains(rest, `"`) {
		if closed, err = t.splitQuoted(&l, comment); err != nil {
			return Record{}, err
		}
	} else {
		t.splitPlain(rest)
	}
	if l.doubtfulBar && t.delimiter == '|' && t.width > 0 && first > t.headerLine && !comment && len(t.fields) != t.width {
		return Record{}, &Error{first, "the columns of this line depend on whether the file is GBK or Windows-1252", "set cellmap.encoding, or save the file as UTF-8"}
	}
	if len(t.fields) > 1 {
		t.lastWidth = len(t.fields)
	}
	// gzip has a checksum, so its end is the real end.
	return Record{Line: first, Fields: t.fields, Unended: l.unended && !closed && !t.gzipped}, nil
}

func (t *text) splitPlain(s string) {
	start := 0
	for i := range len(s) {
		if s[i] == t.delimiter {
			t.fields, start = append(t.fields, s[start:i]), i+1
		}
	}
	t.fields = append(t.fields, s[start:])
}

// splitQuoted leaves the last line that it read in l, and reports whether the last field had quotes.
func (t *text) splitQuoted(l *line, comment bool) (hasQuotes bool, err error) {
	rest := l.text
	for more := true; more; {
		var quoted, plain string
		inner, opens := strings.CutPrefix(strings.TrimLeft(rest, " "), `"`)
		looseInComment := comment && strings.Count(inner, `"`)%2 == 0 // such a quote need not be closed
		if hasQuotes = opens && !looseInComment; hasQuotes {
			if quoted, rest, err = t.unquote(inner, l); err != nil {
				return false, err
			}
		}
		if i := strings.IndexByte(rest, t.delimiter); i >= 0 {
			plain, rest = rest[:i], rest[i+1:]
		} else {
			plain, more = rest, false
		}
		t.fields = append(t.fields, quoted+plain)
	}
	return hasQuotes, nil
}

// unquote reads from just after an opening quote, on through further lines if need be, which it leaves in l.
func (t *text) unquote(s string, l *line) (field, rest string, err error) {
	first := l.number
	var b strings.Builder
	for {
		before, after, found := strings.Cut(s, `"`)
		if found && b.Len() == 0 && l.number == first && !strings.HasPrefix(after, `"`) {
			return before, after, nil
		}
		b.WriteString(before)
		switch {
		case found && strings.HasPrefix(after, `"`):
			b.WriteByte('"')
			s = after[1:]
		case found && l.number > first && t.swallowsRow(first, b.String()), b.Len() > maxLineBytes:
			return "", "", strayQuote(first)
		case found:
			return b.String(), after, nil
		default:
			if *l, err = t.nextLine(); errors.Is(err, io.EOF) {
				return "", "", strayQuote(first)
			} else if err != nil {
				return "", "", err
			}
			b.WriteByte('\n')
			s = l.text
		}
	}
}

// swallowsRow tells two stray quotes on different rows, which enclose a whole row's delimiters, from a note of several lines.
func (t *text) swallowsRow(first int, field string) bool {
	return t.width > 0 && first > t.headerLine && strings.Count(field, string(t.delimiter)) >= max(min(t.width, t.lastWidth)-1, 3)
}

func strayQuote(number int) *Error {
	return &Error{number, "a quote opens here and is not closed within its row", "close or remove it; if the file is cut short, copy it again"}
}
