// Package web is the page that people see at a publisher's address: the log's
// health, its releases and issuers, and the answer for a pasted certificate.
//
// It reads the public folder and the policy, as any verifier would, and makes no
// request. Pages need no script, and every link is relative.
package web

import (
	"bytes"
	"context"
	"embed"
	"errors"
	"html/template"
	"io/fs"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/publish/datadir"
	"github.com/limelite-pki/limelite/logserver"
)

//go:embed templates static
var assets embed.FS

const (
	contentPolicy = "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"

	// So many pages are built at once. Others wait, and published files never do.
	maxBuilding = 4
	maxWait     = 15 * time.Second
)

type site struct {
	dir       datadir.Dir
	source    *public.Source
	now       func() time.Time
	logger    *slog.Logger
	templates *template.Template
	building  chan struct{}
	limits    limits
	counter   *counter

	keys verify.Keys // for the loads of seals, which come one at a time

	heads     *memo[headKey, *head]
	clients   *memo[judgedKey, *checker]
	seals     *memo[judgedKey, *sealing]
	catalogs  *memo[formats.Ref, *catalog]
	bounds    *memo[formats.Ref, bound]
	manifests *memo[formats.Ref, *holdings]
	crls      *memo[formats.Ref, *crlFacts]
}

// NewHandler serves all that a data folder shows the world: the pages, and on
// every other path what [logserver.NewHandler] does.
func NewHandler(dir datadir.Dir, now func() time.Time, logger *slog.Logger) http.Handler {
	return newHandler(dir, now, logger, defaultLimits())
}

func newHandler(dir datadir.Dir, now func() time.Time, logger *slog.Logger, limits limits) http.Handler {
	if abs, err := filepath.Abs(string(dir)); err == nil {
		dir = datadir.Dir(abs)
	}
	s := &site{
		dir: dir, source: public.Folder(dir.Public()), now: now, logger: logger, limits: limits,
		templates: template.Must(template.New("").Funcs(functions()).ParseFS(assets, "templates/*.html")),
		building:  make(chan struct{}, maxBuilding),
		heads:     newMemo[headKey, *head](1, now),
		clients:   newMemo[judgedKey, *checker](1, now),
		seals:     newMemo[judgedKey, *sealing](64, now),
		catalogs:  newMemo[formats.Ref, *catalog](4, now),
		bounds:    newMemo[formats.Ref, bound](256, now),
		manifests: newMemo[formats.Ref, *holdings](2048, now),
		crls:      newMemo[formats.Ref, *crlFacts](8192, now),
	}
	s.counter = newCounter(s.count, now)
	mux := http.NewServeMux()
	mux.Handle("/", logserver.NewHandler(string(dir), logger))
	mux.Handle("GET /{$}", s.handle(s.front))
	mux.Handle("GET /releases", s.handle(s.releaseList))
	mux.Handle("GET /releases/{number}", s.handle(s.releasePage))
	mux.Handle("GET /releases/{number}/{file}", s.handle(s.proof))
	mux.Handle("GET /issuers", s.handle(s.issuerList))
	mux.Handle("GET /issuers/{issuer}", s.handle(s.issuerPage))
	mux.Handle("GET /check", s.handle(s.checkForm))
	mux.Handle("POST /check", s.handle(s.check))
	for _, name := range []string{"style.css", "icon.svg"} {
		mux.Handle("GET /"+name, asset(name))
	}
	return mux
}

func asset(name string) http.HandlerFunc {
	data, _ := assets.ReadFile("static/" + name)
	etag := `"` + formats.Sum(data).String() + `"`
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", etag)
		w.Header().Set("Content-Type", map[string]string{".css": "text/css; charset=utf-8", ".svg": "image/svg+xml"}[filepath.Ext(name)])
		http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(data))
	}
}

// A visit is one request for a page.
type visit struct {
	*http.Request
	*head
	ctx    context.Context // never cancelled, since what one visit loads is kept for others
	now    time.Time
	root   string // the relative link to the front page
	paste  paste
	budget budget
}

// A page is a template and its data, or else a file to download.
type page struct {
	Template, Title, Section string
	Body                     any
	Root, Origin             string

	status int // 200 if zero
	file   []byte
}

// A problem is an error that is a page of its own.
type problem struct {
	status      int
	Title, Text string
}

func (p *problem) Error() string { return p.Text }

func notFound(title, text string) error { return &problem{http.StatusNotFound, title, text} }

func (s *site) handle(build func(*visit) (page, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := &visit{Request: r, ctx: context.WithoutCancel(r.Context()), now: s.now(), budget: visitBudget}
		v.root = "./" + strings.Repeat("../", strings.Count(r.URL.EscapedPath(), "/")-1)
		if r.Method == http.MethodPost {
			v.paste = readPaste(w, r) // before its turn, so that a slow sender holds up nobody
		}
		p, err := s.inTurn(v, build)
		if err != nil {
			known, ok := errors.AsType[*problem](err)
			if !ok {
				s.logger.Error("page failed", "error", err)
				known = &problem{http.StatusInternalServerError, "This page cannot be shown", s.explain(err)}
			}
			p = page{Template: "problem", Title: known.Title, Body: known, status: known.status}
		}
		if p.Root = v.root; v.head != nil {
			p.Origin = v.origin
		}
		s.write(w, p)
	}
}

func (s *site) inTurn(v *visit, build func(*visit) (page, error)) (_ page, err error) {
	waiting, cancel := context.WithTimeout(v.Context(), maxWait)
	defer cancel()
	select {
	case s.building <- struct{}{}:
		defer func() { <-s.building }()
	case <-waiting.Done():
		return page{}, &problem{http.StatusServiceUnavailable, "The server is busy", "Try again in a moment."}
	}
	if v.head, err = s.readHead(v.ctx); err != nil {
		return page{}, err
	}
	return build(v)
}

func (s *site) write(w http.ResponseWriter, p page) {
	h := w.Header()
	h.Set("Content-Security-Policy", contentPolicy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-store")
	if p.file != nil {
		h.Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = w.Write(p.file)
		return
	}
	var out bytes.Buffer
	if err := s.templates.ExecuteTemplate(&out, p.Template, p); err != nil {
		s.logger.Error("page failed", "error", err)
		http.Error(w, http.StatusText(http.StatusInternalServerError), http.StatusInternalServerError)
		return
	}
	h.Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(max(p.status, http.StatusOK))
	_, _ = w.Write(out.Bytes())
}

// explain returns an error as printable text, without the server's own paths.
func (s *site) explain(err error) string {
	if err == nil {
		return ""
	}
	const separator = string(filepath.Separator)
	return text.Printable(strings.NewReplacer(
		s.dir.Public()+separator, "", s.dir.Public(), "this server", string(s.dir)+separator, "",
		": "+fs.ErrNotExist.Error(), " is not on this server",
	).Replace(err.Error()))
}
