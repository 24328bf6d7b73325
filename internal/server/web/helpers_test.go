package web_test

import (
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"unicode"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/public"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A reply is a page from a world's own server.
type reply struct {
	t          testing.TB
	path       string
	html, text string
	header     http.Header
}

var (
	tags      = regexp.MustCompile(`<[^>]*>`)
	addresses = regexp.MustCompile(`(?:href|src|action)="([^"]*)"`)
)

// read holds each page to what is true of all.
func read(w *st.World, path string, status int, resp *http.Response) reply {
	t := w.T
	t.Helper()
	body := string(st.Must(io.ReadAll(resp.Body))(t))
	r := reply{t, path, body, strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(body, " "))), " "), resp.Header}
	if resp.StatusCode != status {
		t.Fatalf("%s: status %d, want %d: %s", path, resp.StatusCode, status, r.text)
	}
	if !strings.HasPrefix(r.header.Get("Content-Type"), "text/html") {
		return r
	}
	if !strings.HasPrefix(r.header.Get("Content-Security-Policy"), "default-src 'none';") || r.header.Get("Cache-Control") != "no-store" {
		t.Errorf("%s has the headers %v", path, r.header)
	}
	if strings.Contains(body, w.Dir) || strings.Contains(body, "<script") {
		t.Errorf("%s has a script, or a path of the server: %s", path, body)
	}
	if i := strings.IndexFunc(body, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }); i >= 0 {
		t.Errorf("%s has an invisible character at %.20q", path, body[i:])
	}
	return r
}

func get(w *st.World, status int, path string) reply {
	w.T.Helper()
	resp, err := http.Get(w.URL + path)
	st.Check(w.T, err)
	defer func() { _ = resp.Body.Close() }()
	return read(w, path, status, resp)
}

func post(w *st.World, status int, paste string) reply {
	w.T.Helper()
	resp, err := http.PostForm(w.URL+"/check", url.Values{"certificate": {paste}})
	st.Check(w.T, err)
	defer func() { _ = resp.Body.Close() }()
	return read(w, "/check", status, resp)
}

func (r reply) has(texts ...string) reply {
	r.t.Helper()
	for _, text := range texts {
		if !strings.Contains(r.text, text) {
			r.t.Errorf("%s lacks %q: %.3000s", r.path, text, r.text)
		}
	}
	return r
}

func (r reply) lacks(texts ...string) {
	r.t.Helper()
	for _, text := range texts {
		if strings.Contains(r.text, text) || strings.Contains(r.html, text) {
			r.t.Errorf("%s has %q: %.3000s", r.path, text, r.text)
		}
	}
}

// crawl follows every link, as it would be behind a path prefix, and requires
// that each works and stays behind that prefix. It returns the paths.
func crawl(w *st.World) map[string]bool {
	w.T.Helper()
	const prefix = "http://proxy.example/prefix"
	seen, queue := map[string]bool{"/": true}, []string{"/"}
	for ; len(queue) > 0; queue = queue[1:] {
		r, base := get(w, 200, queue[0]), st.Must(url.Parse(prefix+queue[0]))(w.T)
		for _, m := range addresses.FindAllStringSubmatch(r.html, -1) {
			link, _, _ := strings.Cut(st.Must(base.Parse(html.UnescapeString(m[1])))(w.T).String(), "#")
			if path, ok := strings.CutPrefix(link, prefix); !ok {
				w.T.Errorf("%s links out to %s", r.path, m[1])
			} else if !seen[path] {
				seen[path], queue = true, append(queue, path)
			}
		}
	}
	return seen
}

func latest(w *st.World) *formats.Release {
	w.T.Helper()
	return st.Must(w.Head(w.T.Context()))(w.T).Last
}

func file(w *st.World, path string) string { return public.Folder(w.Data.Public()).Where(path) }

func blobFile(w *st.World, ref formats.Ref) string { return file(w, public.BlobPath(ref.Digest)) }
