package web

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/logread/database"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

const (
	maxPaste = 128 << 10
	maxChain = 10 // each may be tried as the issuer of each
)

// A checker is a real client of the server's own folder.
type checker struct {
	view *view.View // which says how a certificate is covered
	*client.DB
}

// checker has the client verify the latest bundle as of that release's own time,
// so that a stale one answers as it does for a client that holds it.
func (s *site) checker(v *visit) (*checker, error) {
	r := v.bundle.Release
	return s.clients.get(v.judged(v.bundle), func() (*checker, error) {
		dir, err := os.MkdirTemp("", "limelite-web-")
		if err != nil {
			s.logger.Error("the web page needs a temporary folder", "error", err)
			return nil, errors.New("this server has no temporary folder to run a client in")
		}
		defer func() { _ = os.RemoveAll(dir) }()
		db, err := client.Update(v.ctx, dir, client.Options{
			Policy: v.policyText, Source: s.dir.Public(), Channel: charted(r).Name, Now: func() time.Time { return r.Time },
		})
		if err != nil {
			return nil, err
		}
		if db.Info().Digest != r.Ref().Digest {
			return nil, fmt.Errorf("a newer release has just come, and is %w", errLater)
		}
		state, _, err := database.Load(dir)
		if err != nil {
			return nil, err
		}
		return &checker{state.View, db}, nil
	})
}

// A paste is what a visitor sent. None of it is logged, kept or sent back.
type paste struct {
	data   []byte
	hasKey bool
	err    error
}

var errTooLong = fmt.Errorf("the text is over %d KiB, too long for a chain", maxPaste>>10)

func readPaste(w http.ResponseWriter, r *http.Request) paste {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxPaste))
	p := paste{hasKey: slices.ContainsFunc([]string{"PRIVATE KEY", "PRIVATE+KEY", "PRIVATE%20KEY"}, func(label string) bool {
		return bytes.Contains(body, []byte(label))
	})}
	if _, tooLong := errors.AsType[*http.MaxBytesError](err); tooLong {
		p.err = errTooLong
	} else if form, formErr := url.ParseQuery(string(body)); err != nil || formErr != nil || !form.Has("certificate") {
		p.err = errors.New("the form did not arrive whole: send it again")
	} else {
		p.data = bytes.TrimSpace([]byte(form.Get("certificate")))
	}
	return p
}

// chain reads the paste as limelite check reads a file.
func (p *paste) chain() ([]*pki.Certificate, error) {
	none := errors.New("no certificate was found: paste one from its BEGIN CERTIFICATE line to its END line")
	switch {
	case p.err != nil:
		return nil, p.err
	case len(p.data) == 0, bytes.HasPrefix(p.data, []byte("\x1f\x8b")): // gzip could grow past any limit
		return nil, none
	}
	set, err := files.Decode("what you pasted", p.data)
	if err != nil && p.hasKey {
		return nil, none // the error might quote the key
	} else if err != nil {
		return nil, err
	}
	p.hasKey = p.hasKey || slices.ContainsFunc(set.Skipped, func(s files.Skip) bool { return errors.Is(s.Err, files.ErrPrivateKey) })
	switch n := len(set.Certificates); {
	case n == 0:
		return nil, none
	case n > maxChain:
		return nil, fmt.Errorf("the text has %d certificates, and a chain may have up to %d", n, maxChain)
	}
	chain, err := set.Chain()
	if err == nil && chain[0].IsCA && slices.ContainsFunc(chain, (*pki.Certificate).IsLeaf) {
		return nil, errors.New("the chain starts with a CA, and the answer would be about that: put the certificate to check first")
	}
	return chain, err
}

type checkPage struct {
	Commands commands
	HasKey   bool
	Refusal  *note

	Answer      *client.Answer
	Tone        tone
	Certificate *pki.Certificate
	Listed      bool // its issuer has a page
	Steps       []note
}

func (s *site) checkForm(v *visit) (page, error) {
	return page{Template: "check", Title: "Check a certificate", Section: "check", Body: &checkPage{Commands: v.commands()}}, nil
}

func (s *site) check(v *visit) (page, error) {
	p := &checkPage{Commands: v.commands()}
	out := page{Template: "check", Title: "Check a certificate", Section: "check", Body: p}
	chain, err := v.paste.chain()
	if p.HasKey = v.paste.hasKey; err != nil {
		p.Refusal, out.status = &note{bad, "That could not be read", s.explain(err) + "."}, http.StatusBadRequest
		if errors.Is(err, errTooLong) {
			out.status = http.StatusRequestEntityTooLarge
		}
	} else if err := s.answer(v, chain, p); err != nil {
		p.Refusal, out.status = &note{warning, "There is no release to answer from", s.explain(err) + "."}, http.StatusServiceUnavailable
	}
	return out, nil
}

func (s *site) answer(v *visit, chain []*pki.Certificate, p *checkPage) error {
	switch {
	case v.bundleErr != nil:
		return v.bundleErr
	case v.bundle == nil:
		return errors.New("nothing is sealed yet")
	case v.bundle.Release.Time.Sub(v.now) > rules.ClockSkew:
		return errors.New("the latest release is dated in the future")
	}
	c, err := s.checker(v)
	if err != nil {
		return err
	}
	der := make([][]byte, len(chain))
	for i, certificate := range chain {
		der[i] = certificate.Raw
	}
	answer, err := c.CheckDER(v.now, der...)
	if err != nil {
		return err
	}
	p.Answer, p.Certificate, p.Listed = &answer, chain[0], c.view.Lists.Find(answer.Issuer) != nil
	p.Tone = map[client.Status]tone{client.Good: good, client.Revoked: bad, client.Unknown: warning}[answer.Status]
	p.Steps = c.steps(v, answer, chain[0])
	return nil
}
