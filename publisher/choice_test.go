package publisher_test

import (
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/publisher"
)

func TestTheFirstInputsChooseTheCoverage(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	// Each word is a release with the CA's certificate, and the inputs that it names.
	for _, c := range []struct{ releases, want string }{
		{"crl", "crl"},
		{"crl+sub", "crl"},
		{"nothing crl", "crl"},
		{"crl leaf", "crl"},
		{"crl+leaf", "list"},
		{"crl+index", "list"},
		{"crl+complete", "declaration"},
		{"leaf crl", "list"},
		{"nothing crl+leaf", "list"},
		{"v1 crl+sub upgrade nothing", "crl"},
		{"v1 crl+leaf upgrade nothing", "list"},
		{"v1 crl+index upgrade crl", "list"},
	} {
		t.Run(c.releases, func(t *testing.T) {
			t.Parallel()
			w := st.NewUnder(t, map[bool]uint64{true: 1, false: 2}[strings.HasPrefix(c.releases, "v1")])
			leaf, sub := w.Issue(1, 0)[0], simpki.NewCA("Sub", w.CA, w.Now())
			got := ""
			for word := range strings.FieldsSeq(strings.TrimPrefix(c.releases, "v1")) {
				if word == "upgrade" {
					w.Upgrade()
					continue
				}
				w.Advance(time.Minute)
				req := publisher.Request{Paths: w.Files(simpki.PEM(w.CA.Self)), Complete: strings.Contains(word, "complete")}
				for name, data := range map[string][]byte{"crl": w.CA.CRL(w.Now(), simpki.Day), "leaf": simpki.PEM(leaf), "sub": simpki.PEM(sub.Self), "index": w.CA.Index()} {
					if strings.Contains(word, name) {
						req.Paths = append(req.Paths, w.Files(data)...)
					}
				}
				for _, is := range w.Request(req).Issuers {
					if is.Issuer == w.CA.Issuer {
						got = is.Coverage
					}
				}
			}
			if got != c.want {
				t.Errorf("the coverage is %s", got)
			}
			w.Advance(time.Hour)
			w.Expect(w.Sync(), map[bool]string{true: "good", false: "not-covered"}[c.want == "crl"], w.Issue(1, 0)...)
			w.ExpectClean()
		})
	}
}

func TestWhoIsToldOfUnknownAnswers(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	for _, c := range []struct {
		rules             uint64
		config, partition string
		want              string
	}{
		{2, "", "", ""},
		{1, "", "", "every valid certificate will read unknown, since none was supplied: supply the certificates, or run limelite upgrade"},
		{2, `coverage = "list"`, "", `since none was supplied: supply the certificates, or set coverage = "crl"`},
		{2, "", "http://example.com/1.crl", "will read unknown unless it names the distribution point"},
	} {
		w := st.NewUnder(t, c.rules)
		w.Configure(c.config)
		got := w.Publish(w.Files(simpki.PEM(w.CA.Self), w.CA.Shard(c.partition, nil, w.Now(), simpki.Day))...).Issuers[0].Unknown
		if !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("under rules %d and %q the report says %q, want %q", c.rules, c.config, got, c.want)
		}
		if coverage := w.Sync().Info().Coverage[0]; coverage.Kind == "crl" && coverage.Unknown != got {
			t.Errorf("a client says %q", coverage.Unknown)
		}
		w.Advance(2 * simpki.Day)
		if got := w.Publish().Issuers[0].Unknown; !strings.Contains(got, "every valid certificate will read unknown") {
			t.Errorf("with a stale CRL the report says %q", got)
		}
	}
}

func TestADeclarationThatLacksRevokedSerials(t *testing.T) {
	t.Parallel()
	w := st.New(t)
	c, lapsed := w.Issue(3, 0), w.CA.Issue(w.Now().Add(-2*simpki.Day), simpki.Day)
	listed := *lapsed
	listed.NotAfter = w.Now().Add(simpki.Day) // so that it is still on the CRL
	listed.Revoke(w.Now(), simpki.Superseded)
	c[0].Revoke(w.Now(), simpki.Superseded)
	publish := func(supplied ...*simpki.Certificate) string {
		w.Advance(time.Minute)
		crl := w.CA.Shard("", append(c, &listed), w.Now(), simpki.Day)
		return strings.Join(complete(w, w.Files(simpki.PEM(append(supplied, w.CA.Self)...), crl)...).Warnings, "\n")
	}
	if got := publish(c[0], c[1], lapsed); got != "" {
		t.Errorf("with every serial supplied: %s", got)
	}
	c[1].Revoke(w.Now(), simpki.Superseded)
	c[2].Revoke(w.Now(), simpki.Superseded)
	if got := publish(); !strings.Contains(got, "lists 1 serial(s) that were not supplied, such as "+c[2].Serial.String()) {
		t.Errorf("with one that never was: %q", got)
	}
}

func TestARowAndAFileCountOnce(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"rows files", "files rows", "rows+files"} {
		w := st.New(t)
		c := w.Issue(3, time.Hour)
		var got uint64
		for word := range strings.FieldsSeq(order) {
			var paths []string
			for name, data := range map[string][]byte{"rows": w.CA.Index(), "files": simpki.PEM(c...)} {
				if strings.Contains(word, name) {
					paths = append(paths, w.Files(data)...)
				}
			}
			got = w.Publish(append(paths, w.Files(simpki.PEM(w.CA.Self), w.CA.CRL(w.Now(), simpki.Day))...)...).Issuers[0].Certificates
		}
		if w.Expect(w.Sync(), "good", c...); got != 4 {
			t.Errorf("%s: %d certificates, with the root itself", order, got)
		}
	}
}
