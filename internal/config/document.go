package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding"
	utf "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// document collects what is found while one file is read.
type document struct {
	name             string
	source           Source
	keys             func() []string // all that a file of this kind may have
	text             []byte          // in UTF-8
	faults, warnings []remark
	lines            map[string]int // of every key that is there, by its full name

	// surveying is set while allKeys reads an empty document and enters every section and list, to fill known.
	surveying bool
	known     []string
}

type remark struct {
	line      int
	key, text string
}

func newDocument(name string) *document {
	return &document{name: name, keys: allKeys, lines: map[string]int{}}
}

// allKeys returns the full name of every key, with [] after a list.
func allKeys() []string { return surveyKeys(new(Config).read) }

func surveyKeys(read func(*section)) []string {
	d := newDocument("")
	d.surveying = true
	d.readSection("", 1, &yaml.Node{Kind: yaml.MappingNode}, read)
	return d.known
}

func (d *document) keysNamed(last string) []string {
	return slices.DeleteFunc(d.keys(), func(key string) bool { return !strings.HasSuffix("."+key, "."+last) })
}

func (d *document) fault(line int, key, format string, args ...any) {
	d.faults = append(d.faults, remark{line, key, fmt.Sprintf(format, args...)})
}

func (d *document) format(remarks []remark) []string {
	slices.SortStableFunc(remarks, func(a, b remark) int { return a.line - b.line })
	var lines []string
	for _, r := range remarks {
		if r.key != "" {
			r.text = r.key + ": " + r.text
		}
		lines = append(lines, fmt.Sprintf("%s:%d: %s", d.name, r.line, r.text))
	}
	return lines
}

var (
	comment = regexp.MustCompile(`(^|\s)#.*`)
	// A Chinese keyboard gives these colons. The first form is a key at the start of a line, the second one in a list or in braces.
	wideColonAfterKey  = regexp.MustCompile(`^\s*([^\s:"'-][^:]*?)\s*[：﹕∶]`)
	oddSpaceAfterKey   = regexp.MustCompile(`^[\s-]*(\w+):([\x{A0}\x{3000}])`)
	plainKeyAtStart    = regexp.MustCompile(`^[^\[{]*: `)
	wideColonAfterWord = regexp.MustCompile(`(?:^\s*-|[{,])\s*(\w+)\s*[：﹕∶]`)
)

// blameWideColons replaces the faults of a file that has full-width colons or odd spaces after its keys, because YAML
// takes such a line for a part of some value and blames another line. In a file without faults they are just text.
func (d *document) blameWideColons() {
	var found []remark
	for i, line := range strings.Split(string(d.text), "\n") {
		line = comment.ReplaceAllString(line, "")
		if key := oddSpaceAfterKey.FindStringSubmatch(line); key != nil {
			found = append(found, remark{i + 1, key[1], fmt.Sprintf("has the space %+q after its colon; write an ordinary space", key[2])})
			continue
		}
		key := wideColonAfterKey.FindStringSubmatch(line)
		if word := wideColonAfterWord.FindStringSubmatch(line); word != nil && len(d.keysNamed(word[1])) > 0 {
			key = word
		} else if plainKeyAtStart.MatchString(line) {
			continue // the line has its colon, and the wide one is in a header of cellmap.columns
		}
		if key != nil {
			found = append(found, remark{i + 1, printable(key[1]), `has a full-width colon (：); write ":" and a space`})
		}
	}
	if len(found) > 0 {
		d.faults = found
	}
}

func (d *document) err() error {
	if len(d.faults) > 0 {
		d.blameWideColons()
	}
	switch lines := d.format(d.faults); len(lines) {
	case 0:
		return nil
	case 1:
		return errors.New(lines[0])
	default:
		return fmt.Errorf("%d faults in the configuration:\n%s", len(lines), strings.Join(lines, "\n"))
	}
}

// parse returns the top node, or nil after a fault that leaves nothing to read.
func (d *document) parse(data []byte) *yaml.Node {
	data, err := io.ReadAll(utf8Reader(bytes.NewReader(data)))
	if err != nil {
		d.fault(1, "", "cannot be decoded: %v", err)
		return nil
	}
	if !d.isText(data) {
		return nil
	}
	d.text = data
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			if root == nil {
				d.fault(1, "", "the file has no settings")
			}
			return root
		case err != nil:
			d.syntaxFault(data, err)
			return nil
		case len(doc.Content) == 0 || isNull(doc.Content[0]):
		case root != nil:
			d.fault(doc.Line, "", "a second YAML document begins here; keep all settings in one")
			return nil
		default:
			root = doc.Content[0]
		}
	}
}

// utf8Reader obeys and drops a byte-order mark.
func utf8Reader(r io.Reader) io.Reader {
	return transform.NewReader(r, utf.BOMOverride(encoding.Nop.NewDecoder()))
}

// isText finds the line of a byte that the YAML parser would refuse without naming one.
func (d *document) isText(data []byte) bool {
	for i, line := range bytes.Split(data, []byte("\n")) {
		if !utf8.Valid(line) {
			d.fault(i+1, "", "not UTF-8; save the file as UTF-8")
			return false
		}
		for _, r := range string(line) {
			if unicode.IsControl(r) && r != '\t' && r != '\r' {
				d.fault(i+1, "", "control character %U; save the file as plain UTF-8 text", r)
				return false
			}
		}
	}
	return true
}

var syntaxError = regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)`)

func (d *document) syntaxFault(data []byte, err error) {
	parts := syntaxError.FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	// The parser names the line where the enclosing block began, or none. The fault is on the first line from there
	// with which the file fails in the same way.
	lines := bytes.SplitAfter(data, []byte("\n"))
	line = min(max(line, 1), len(lines))
	const searched = 500
	for n := line; n <= min(len(lines), line+searched); n++ {
		if e := yaml.Unmarshal(bytes.Join(lines[:n], nil), new(yaml.Node)); e != nil && e.Error() == err.Error() {
			line = n
			break
		}
	}
	text, hint := string(lines[line-1]), ""
	switch indent := text[:len(text)-len(strings.TrimLeft(text, " \t"))]; {
	case strings.Contains(indent, "\t"):
		hint = "; indent with spaces, not tabs"
	case strings.Contains(text, "${"):
		hint = "; inside [ ] or { }, put a value with ${NAME} in quotes"
	case strings.Contains(text, ": [") || strings.Contains(text, ": {"):
		hint = "; put a value that begins with [ or { in quotes"
	}
	d.fault(line, "", "not valid YAML: %s in %.80q%s", parts[2], strings.Trim(text, " \r\n"), hint)
}
