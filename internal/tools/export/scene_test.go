package export_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/logread/database"
	"github.com/limelite-pki/limelite/internal/sources/ct"
	"github.com/limelite-pki/limelite/internal/testing/cttest"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/export"
)

// A scene is a world whose publisher follows CT logs.
type scene struct {
	*st.World
	logs    []*cttest.Log
	config  []byte
	options client.Options
	db      *client.DB
	ballast []string
}

func newScene(t *testing.T, logs int) *scene { return sceneIn(t, st.New(t), logs) }

func sceneIn(t *testing.T, w *st.World, logs int) *scene {
	t.Parallel()
	s := &scene{World: w}
	var list []ct.Log
	for i := range logs {
		s.logs = append(s.logs, cttest.New(t, fmt.Sprint("Log ", i), s.Now))
		list = append(list, s.logs[i].Describe(formats.StaticCT))
	}
	s.Configure(`channels = ["all", "priority"]`, "[fetch]", "retries = 0", "rate = 10000", "[ct]", fmt.Sprintf("log_list = %q", s.Files(cttest.List(list...))[0]))
	s.config = st.Must(os.ReadFile(s.Data.ConfigPath()))(t)
	s.options = client.Options{Source: s.URL, Now: s.Now}

	// An issuer with a large block, so that clients take deltas.
	ballast := simpki.NewCA("Ballast", nil, s.Now())
	for i := range 9000 {
		c := &simpki.Certificate{Serial: formats.Serial(fmt.Sprint(i + 1)), NotAfter: s.Now().Add(365 * simpki.Day), CA: ballast}
		if ballast.Issued = append(ballast.Issued, c); i%2 == 0 {
			c.Revoke(s.Now().Add(-10*simpki.Day), simpki.KeyCompromise)
		}
	}
	s.ballast = []string{filepath.Dir(st.Must(s.Write("ballast/index.txt", ballast.Index()))(t))}
	st.Must(s.Write("ballast/ca.pem", simpki.PEM(ballast.Self)))(t)
	st.Must(s.Write("ballast/ca.crl", ballast.CRL(s.Now(), 365*simpki.Day)))(t)
	return s
}

// reconfigure replaces the lines that follow the section [ct] of the config.
func (s *scene) reconfigure(lines ...string) {
	st.Check(s.T, os.WriteFile(s.Data.ConfigPath(), append(slices.Clip(s.config), strings.Join(lines, "\n")...), 0o644))
}

// noCT returns the lines that take a CA out of coverage by CT.
func (s *scene) noCT(ca *simpki.CA) string {
	return fmt.Sprintf("[[issuer]]\ncertificate = %q\nno_ct = true", s.Files(ca.Self.DER)[0])
}

func (s *scene) issue(ca *simpki.CA) *simpki.Certificate {
	return cttest.Issue(ca, s.Now(), 90*simpki.Day, simpki.Profile{}, s.logs[0])
}

// release publishes, an hour on, the files and a new CRL of each CA. Then it updates.
func (s *scene) release(cas []*simpki.CA, files ...[]byte) {
	s.T.Helper()
	s.Advance(time.Hour)
	for _, ca := range cas {
		files = append(files, ca.Self.DER, ca.CRL(s.Now(), simpki.Day))
	}
	s.Publish(append(s.Files(files...), s.ballast...)...)
	s.ballast = nil
	s.update()
}

func (s *scene) update() {
	s.T.Helper()
	options := s.options
	if options.Policy == nil {
		options.Policy = s.Policy()
	}
	s.db = st.Must(client.Update(s.T.Context(), s.path("db"), options))(s.T)
}

func (s *scene) path(elem ...string) string { return filepath.Join(s.Dir, filepath.Join(elem...)) }

func (s *scene) state() *database.State {
	state, _, err := database.Load(s.path("db"))
	st.Check(s.T, err)
	return state
}

// An exported is an export, as both kinds of reader see it.
type exported struct {
	*export.Export
	t             testing.TB
	upki, firefox *reader
}

func (s *scene) export(keep ...export.Cause) *exported {
	s.T.Helper()
	e := st.Must(export.New(s.state(), s.Now(), keep...))(s.T)
	st.Must(e.Write(s.T.Context(), s.path("firefox"), export.Firefox))(s.T)
	names := st.Must(e.Write(s.T.Context(), s.path("upki"), export.Upki))(s.T)
	cache := st.Must(readCache(s.path("upki")))(s.T)
	if mirror := readMirror(s.T, s.path("upki")); !slices.Equal(cache.names, names) || !slices.Equal(mirror.names, names) {
		s.T.Fatalf("wrote %v, but the index has %v and the manifest %v", names, cache.names, mirror.names)
	}
	return &exported{e, s.T, cache, readMirror(s.T, s.path("firefox"))}
}

func (e *exported) status(c *simpki.Certificate) string {
	e.t.Helper()
	upki, firefox := e.upki.status(e.t, c), e.firefox.status(e.t, c)
	if upki != firefox {
		e.t.Fatalf("upki reads %s and Firefox %s", upki, firefox)
	}
	return upki
}

func (e *exported) expect(want string, certificates ...*simpki.Certificate) {
	e.t.Helper()
	for i, c := range certificates {
		if got := e.status(c); got != want {
			e.t.Errorf("release %d: certificate %d reads %s, want %s", e.Release, i, got, want)
		}
	}
}

// cause returns why a CA is left out, if it is.
func (e *exported) cause(ca *simpki.CA) export.Cause {
	if i := slices.IndexFunc(e.LeftOut, func(p export.Problem) bool { return p.Issuer == ca.Issuer }); i >= 0 {
		return e.LeftOut[i].Cause
	}
	return ""
}

// expectLeftOut requires that the certificates' issuer is left out for the cause.
func (e *exported) expectLeftOut(want export.Cause, certificates ...*simpki.Certificate) {
	e.t.Helper()
	if got := e.cause(certificates[0].CA); got != want || want.Harm() == "" || want.Remedy() == "" {
		e.t.Errorf("release %d: the cause is %q, want %q with its texts", e.Release, got, want)
	}
	e.expect(notEnrolled, certificates...)
}
