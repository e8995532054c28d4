package manual

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
)

// shipped is what tools/package/build puts into a package beside the programs.
var shipped = []string{"README.md", "docs", "configs"}

var (
	codeBlock   = regexp.MustCompile("(?ms)^```.*?^```")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	notInAnchor = regexp.MustCompile(`[^\p{L}\p{N}_ -]`)
)

func readProse(tree fs.FS, page string) (string, error) {
	text, err := fs.ReadFile(tree, page)
	return codeBlock.ReplaceAllString(string(text), ""), err
}

// follow fails unless a link on the page leads to a shipped file, and to a heading that it has.
func follow(tree fs.FS, page, target string) error {
	file, anchor, hasAnchor := strings.Cut(target, "#")
	if file != "" {
		page = path.Join(path.Dir(page), file)
	}
	if top, _, _ := strings.Cut(page, "/"); strings.Contains(file, ":") || !slices.Contains(shipped, top) {
		return errors.New("it leads out of the package")
	}
	if _, err := fs.Stat(tree, page); err != nil || !hasAnchor {
		return err
	}
	text, err := readProse(tree, page)
	if err != nil {
		return err
	}
	for _, match := range heading.FindAllStringSubmatch(text, -1) {
		if strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(match[1]), ""), " ", "-") == anchor {
			return nil
		}
	}
	return fmt.Errorf("%s has no such heading", page)
}

func TestEveryLinkLeadsToAPlaceInThePackage(t *testing.T) {
	tree := os.DirFS("../..")
	pages, err := fs.Glob(tree, "docs/*.md")
	if err != nil {
		t.Fatal(err)
	}
	linked := map[string]bool{}
	for _, page := range append(slices.Clone(pages), "README.md") {
		text, err := readProse(tree, page)
		if err != nil {
			t.Fatal(err)
		}
		for _, match := range link.FindAllStringSubmatch(text, -1) {
			if err := follow(tree, page, match[1]); err != nil {
				t.Errorf("%s links to %s: %v", page, match[1], err)
			}
			linked[match[1]] = linked[match[1]] || page == "README.md"
		}
	}
	for _, page := range pages {
		if !linked[page] {
			t.Errorf("the README does not list %s", page)
		}
	}
}

func TestBadLinksAreFound(t *testing.T) {
	tree := fstest.MapFS{"docs/a.md": {Data: []byte("# Is it `up`?\n```\n# a comment\n```\n")}, "Dockerfile": {}}
	for target, good := range map[string]bool{
		"a.md": true, "#is-it-up": true, "#a-comment": false, "b.md": false, "../Dockerfile": false, "https://example.org": false,
	} {
		if err := follow(tree, "docs/a.md", target); (err == nil) != good {
			t.Errorf("%s: got %v", target, err)
		}
	}
}
