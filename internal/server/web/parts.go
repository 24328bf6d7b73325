package web

import (
	"fmt"
	"net/url"
	"os"
	"strconv"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// pageLength is the rows on one page of a list.
const pageLength = 50

// A pager places one page in its list.
type pager struct {
	From, To, Total int    // counted from 1
	Previous, Next  string // links, or empty
}

// paginate reads a page number from the query parameter of the given name, which
// is also the id of the list's heading.
func (v *visit) paginate(name string, total int) (pager, error) {
	query := v.URL.Query()
	n, pages := 1, max(1, (total+pageLength-1)/pageLength)
	if given := query.Get(name); given != "" {
		var err error
		if n, err = strconv.Atoi(given); err != nil || n < 1 || n > pages {
			return pager{}, notFound("No such page", fmt.Sprintf("This list has %s.", plural(pages, "page")))
		}
	}
	link := func(n int) string {
		if n < 1 || n > pages {
			return ""
		}
		query.Set(name, strconv.Itoa(n))
		return "?" + query.Encode() + "#" + name
	}
	return pager{(n-1)*pageLength + 1, min(n*pageLength, total), total, link(n - 1), link(n + 1)}, nil
}

func pageOf[T any](p pager, all []T) []T { return all[p.From-1 : p.To] }

func first[T any](n int, all []T) []T { return all[:min(n, len(all))] }

// A blobRow is a link to a published file, if that is still there.
type blobRow struct {
	formats.Ref
	Label    string
	Link     string
	Filename string
	Lost     string // "not on this server" or "damaged", or empty
}

// blob looks at the file's size only. Whatever reads it checks its digest.
func (s *site) blob(v *visit, label string, ref formats.Ref, extension string) blobRow {
	path := public.BlobPath(ref.Digest)
	b := blobRow{Ref: ref, Label: label, Link: v.root + path, Filename: fmt.Sprintf("%.16s%s", ref.Digest, extension)}
	if info, err := os.Stat(s.source.Where(path)); err != nil {
		b.Lost = "not on this server"
	} else if info.Size() != ref.Size {
		b.Lost = "damaged"
	}
	return b
}

// commands is how a reader verifies for themselves.
type commands struct {
	Source  string // as a word of the shell
	Guessed bool   // from the request, since the policy gives no URL
}

func (v *visit) commands() commands {
	if v.url != "" {
		return commands{Source: shellWord(v.url)}
	}
	here := url.URL{Scheme: "http", Host: v.Host}
	if v.TLS != nil || v.Header.Get("X-Forwarded-Proto") == "https" {
		here.Scheme = "https"
	}
	return commands{shellWord(here.String()), true}
}

// A tone is how good a piece of news is, and its class in the style sheet.
type tone string

const (
	good    tone = "good"
	warning tone = "warning"
	bad     tone = "bad"
	neutral tone = "neutral"
)

// A note is one line of a checklist.
type note struct {
	Tone        tone
	Title, Text string
}

// Spoken returns what a screen reader says for the note's icon.
func (n note) Spoken() string {
	return map[tone]string{good: "Passed", warning: "Warning", bad: "Failed", neutral: "Note"}[n.Tone]
}
