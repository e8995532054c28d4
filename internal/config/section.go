package config

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"epsfb/internal/config/spelling"
)

// section is a YAML mapping that is being read. A key that its read function never asks for is unknown.
type section struct {
	doc     *document
	path    string
	line    int
	entries []entry
	asked   []string // the keys that the read function knows
	missing []string // the required keys that are absent
}

type entry struct {
	key   string
	line  int
	value *yaml.Node
}

// optional stores key's value in *to, which keeps its default if the key is absent. It reports whether it stored one.
func optional[T any](s *section, key string, to *T, parse func(string) (T, error)) bool {
	e, ok := s.take(key)
	return ok && scalar(s.doc, s.name(key), e.line, e.value, to, parse)
}

// required reads a key as optional does, and makes its absence a fault.
func required[T any](s *section, key string, to *T, parse func(string) (T, error)) bool {
	s.require(key)
	return optional(s, key, to, parse)
}

// values reads a list of plain values as optional reads one. One value without a list counts as a list of one.
func values[T any](s *section, key string, to *[]T, parse func(string) (T, error)) bool {
	e, ok := s.take(key)
	if !ok {
		return false
	}
	items := itemsOf(e.value)
	list := make([]T, len(items))
	for i, item := range items {
		ok = scalar(s.doc, s.name(key), item.Line, resolve(item), &list[i], parse) && ok
	}
	if ok {
		*to = list
	}
	return ok
}

func itemsOf(n *yaml.Node) []*yaml.Node {
	if n.Kind == yaml.SequenceNode {
		return n.Content
	}
	return []*yaml.Node{n}
}

// scalar gives the text to parse as it was written, so that YAML's guesses cannot turn 025 into a number or no into false.
func scalar[T any](d *document, name string, line int, n *yaml.Node, to *T, parse func(string) (T, error)) bool {
	switch {
	case isNull(n):
		d.fault(line, name, "has no value")
	case n.Kind != yaml.ScalarNode && n.Style&yaml.FlowStyle != 0:
		d.fault(line, name, "want a single value, not %s; put a value that begins with [ or { in quotes", describe(n))
	case n.Kind != yaml.ScalarNode:
		d.fault(line, name, "want a single value, not %s", describe(n))
	case !isTextTag(n.Tag):
		d.fault(line, name, "the YAML tag %q is not supported", n.Tag)
	default:
		var v T
		value, err := expand(n.Value)
		if err == nil {
			v, err = parse(value)
		}
		if err == nil {
			*to = v
			return true
		}
		d.fault(line, name, "%v", err)
	}
	return false
}

func isTextTag(tag string) bool {
	isStandard := strings.HasPrefix(tag, "!!") || tag == "!"
	return isStandard && tag != "!!binary"
}

// section calls read for the mapping under key. An absent one is read as empty, so that read can set its defaults.
func (s *section) section(key string, read func(*section)) {
	e, ok := s.take(key)
	if !ok {
		e = entry{line: s.line, value: &yaml.Node{Kind: yaml.MappingNode}}
	}
	s.doc.readSection(s.name(key), e.line, e.value, read)
}

func (s *section) requiredSection(key string, read func(*section)) {
	if s.require(key) || s.doc.surveying {
		s.section(key, read)
	}
}

// list calls read for each mapping in the list under key.
func (s *section) list(key string, read func(item *section)) {
	e, ok := s.take(key)
	if s.doc.surveying {
		s.doc.readSection(s.name(key)+"[0]", s.line, &yaml.Node{Kind: yaml.MappingNode}, read)
	}
	if !ok || isNull(e.value) {
		return
	}
	if e.value.Kind != yaml.SequenceNode {
		s.fault(key, `want a list, with "- " before each item, not %s`, describe(e.value))
		return
	}
	for i, item := range e.value.Content {
		s.doc.readSection(fmt.Sprintf("%s[%d]", s.name(key), i), item.Line, resolve(item), read)
	}
}

// requiredList reads a list that must have at least one item.
func (s *section) requiredList(key string, read func(item *section)) {
	if e, _ := s.take(key); s.require(key) && isEmptyList(e.value) {
		s.fault(key, "needs at least one item")
	}
	s.list(key, read)
}

// require reports whether key is there, and makes it a fault if not.
func (s *section) require(key string) bool {
	_, ok := s.take(key)
	if !ok {
		s.missing = append(s.missing, key)
	}
	return ok
}

// fault refuses the file. The key may be "" for the section itself, or a dotted path into what has been read.
func (s *section) fault(key, format string, args ...any) {
	s.doc.fault(s.lineOf(key), s.name(key), format, args...)
}

// warn notes a setting that works, but is probably not meant. It takes the same keys as fault.
func (s *section) warn(key, format string, args ...any) {
	s.doc.warnings = append(s.doc.warnings, remark{s.lineOf(key), s.name(key), fmt.Sprintf(format, args...)})
}

// lineOf returns the line of key, or the section's if the key is absent.
func (s *section) lineOf(key string) int {
	if line, ok := s.doc.lines[s.name(key)]; ok {
		return line
	}
	return s.line
}

// name returns the full name of key, such as rx.mode.
func (s *section) name(key string) string {
	if s.path == "" || key == "" {
		return s.path + key
	}
	return s.path + "." + key
}

func (s *section) index(key string) int {
	return slices.IndexFunc(s.entries, func(e entry) bool { return e.key == key })
}

// take returns the entry of key, and notes that the key is known.
func (s *section) take(key string) (entry, bool) {
	if !slices.Contains(s.asked, key) {
		s.asked = append(s.asked, key)
		if s.doc.surveying {
			s.doc.known = append(s.doc.known, strings.ReplaceAll(s.name(key), "[0]", "[]"))
		}
	}
	if i := s.index(key); i >= 0 {
		return s.entries[i], true
	}
	return entry{}, false
}

func (d *document) readSection(path string, line int, n *yaml.Node, read func(*section)) {
	s := &section{doc: d, path: path, line: line}
	if n.Kind != yaml.MappingNode && !isNull(n) {
		// Reading the section as empty, into a document that is thrown away, tells which keys it has.
		s.doc = newDocument(d.name)
		read(s)
		d.fault(line, path, "want keys (%s), not %s", strings.Join(s.asked, ", "), describe(n))
		return
	}
	s.collect(n, map[*yaml.Node]bool{})
	read(s)
	s.reportUnknownAndMissingKeys()
}

// collect adds the entries of n, and then those that it merges with "<<", which give way to the earlier ones.
func (s *section) collect(n *yaml.Node, visited map[*yaml.Node]bool) {
	visited[n] = true
	seen := map[string]int{}
	var merged []*yaml.Node
	for pair := range slices.Chunk(n.Content, 2) {
		key, line, value := resolve(pair[0]).Value, pair[0].Line, resolve(pair[1])
		_, inherited := s.doc.lines[s.name(printable(key))]
		switch {
		case seen[key] != 0:
			s.doc.fault(line, s.name(printable(key)), "is already set on line %d", seen[key])
			continue
		case pair[0].Tag == "!!merge" && value.Kind == yaml.SequenceNode:
			merged = value.Content
		case pair[0].Tag == "!!merge":
			merged = []*yaml.Node{value}
		case !inherited:
			s.entries = append(s.entries, entry{key, line, value})
			s.doc.lines[s.name(printable(key))] = line
		}
		seen[key] = line
	}
	for _, m := range merged {
		if m = resolve(m); m.Kind != yaml.MappingNode {
			s.doc.fault(seen["<<"], s.name("<<"), "want keys to merge, not %s", describe(m))
		} else if !visited[m] {
			s.collect(m, visited)
		}
	}
}

// reportUnknownAndMissingKeys reports a misspelt key once, and not both as unknown and as missing.
func (s *section) reportUnknownAndMissingKeys() {
	for _, e := range s.entries {
		if slices.Contains(s.asked, e.key) {
			continue
		}
		hint := "the keys here are " + strings.Join(s.asked, ", ")
		if near, ok := spelling.Nearest(e.key, s.asked); ok {
			hint = fmt.Sprintf("did you mean %q?", near)
			s.missing = slices.DeleteFunc(s.missing, func(key string) bool { return key == near })
		} else if elsewhere := s.doc.keysNamed(e.key); len(elsewhere) > 0 {
			hint = "is it misplaced? There is " + strings.Join(elsewhere, ", ")
		}
		s.doc.fault(e.line, s.name(printable(e.key)), "unknown key; %s", hint)
	}
	for _, key := range s.missing {
		s.fault(key, "is missing")
	}
}

var plainKey = regexp.MustCompile(`^[\w<-]{1,64}$`)

func printable(key string) string {
	if plainKey.MatchString(key) {
		return key
	}
	return fmt.Sprintf("%+.64q", key)
}

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func isEmptyList(n *yaml.Node) bool {
	if n.Kind == yaml.SequenceNode {
		return len(n.Content) == 0
	}
	return isNull(n)
}

func describe(n *yaml.Node) string {
	switch n.Kind {
	case yaml.MappingNode:
		return "keys"
	case yaml.SequenceNode:
		return "a list"
	default:
		const shown = 60
		if text := []rune(n.Value); len(text) > shown {
			return strconv.Quote(string(text[:shown])) + "..."
		}
		return strconv.Quote(n.Value)
	}
}
