package manual

import (
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// read returns the files under the given paths of the repository that end in suffix.
func read(t *testing.T, suffix string, roots ...string) map[string]string {
	t.Helper()
	repository, files := os.DirFS("../../.."), map[string]string{}
	for _, root := range roots {
		err := fs.WalkDir(repository, root, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.IsDir() && name != "." && entry.Name()[0] == '.' {
				return fs.SkipDir
			}
			if err != nil || !strings.HasSuffix(name, suffix) {
				return err
			}
			data, err := fs.ReadFile(repository, name)
			files[name] = string(data)
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if len(files) == 0 {
		t.Fatalf("%v has no %s file", roots, suffix)
	}
	return files
}

var (
	fenced      = regexp.MustCompile("(?ms)^[ \t]*```.*?^[ \t]*```$")
	codeSpan    = regexp.MustCompile("`[^`]+`")
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)|\bsrc(?:set)?="([^"]+)"`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// anchors returns the anchor that GitHub gives each heading.
func anchors(page string) (all []string) {
	for _, m := range heading.FindAllStringSubmatch(fenced.ReplaceAllString(page, ""), -1) {
		all = append(all, strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return all
}

func TestLinks(t *testing.T) {
	pages, linked := read(t, ".md", "README.md", "ARCHITECTURE.md", "CONTRIBUTING.md", "docs"), map[string]bool{"README.md": true}
	for name, page := range pages {
		prose := codeSpan.ReplaceAllString(fenced.ReplaceAllString(page, ""), "")
		for _, m := range link.FindAllStringSubmatch(prose, -1) {
			written := m[1] + m[2]
			if strings.Contains(written, "://") {
				continue
			}
			target, anchor, _ := strings.Cut(written, "#")
			if target == "" {
				target = name
			} else {
				target = path.Join(path.Dir(name), target)
				linked[target] = true
			}
			if _, err := fs.Stat(os.DirFS("../../.."), target); err != nil {
				t.Errorf("%s links to %s: %v", name, written, err)
			} else if anchor != "" && !slices.Contains(anchors(pages[target]), anchor) {
				t.Errorf("%s links to %s, and there is no such heading", name, written)
			}
		}
	}
	for name := range pages {
		if !linked[name] {
			t.Errorf("no page links to %s", name)
		}
	}
}

func TestPagesThatTheCodeNames(t *testing.T) {
	pages, mention := read(t, ".md", "docs"), regexp.MustCompile(`\bdocs/[\w/-]+\.md`)
	for name, source := range read(t, ".go", ".") {
		for _, page := range mention.FindAllString(source, -1) {
			if pages[page] == "" {
				t.Errorf("%s names %s, which does not exist", name, page)
			}
		}
	}
}

// The guides have tables of messages to look up, which their commands do not provoke.
func TestMessagesThatTheGuidesQuote(t *testing.T) {
	var code strings.Builder
	for name, source := range read(t, ".go", ".") {
		if !strings.HasSuffix(name, "_test.go") {
			code.WriteString(source)
		}
	}
	var quotes []string
	failures := regexp.MustCompile(`(?m)^#+ When .* fails$`)
	for _, page := range read(t, ".md", "docs/guides") {
		for _, title := range failures.FindAllString(page, -1) {
			for _, table := range Tables(page, title) {
				quotes = append(quotes, codeSpan.FindAllString(strings.Join(table.Cells, "\n"), -1)...)
			}
		}
	}
	if len(quotes) == 0 {
		t.Fatal("no guide quotes a message")
	}
	for _, quote := range quotes {
		pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.Trim(quote, "`")), `\.\.\.`, "%.")
		if !regexp.MustCompile(pattern).MatchString(code.String()) {
			t.Errorf("no message has %s", quote)
		}
	}
}
