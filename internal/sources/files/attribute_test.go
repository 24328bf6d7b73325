package files

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

func TestAttribute(t *testing.T) {
	// A2 is A after a key rollover.
	a, a2, b := newCA(t, "A", ""), newCA(t, "A", "2"), newCA(t, "B", "")
	cas := map[string]*testCA{"A": a, "A2": a2, "B": b}
	later := expiry().AddDate(0, 1, 0)
	const index = "V\t300102150405Z\t\t01\tunknown\t/CN=x\nV\t300102150405Z\t\t02\tunknown\t/CN=y\n"
	named := func(issuers ...string) string {
		s := "serial,expiry,issuer\n"
		for i, name := range issuers {
			s += fmt.Sprintf("%d,2030-01-02,\"%s\"\n", i+1, name)
		}
		return s
	}
	type files = map[string]string

	for _, c := range []struct {
		name    string
		issuers string
		files   files
		want    string // for each list, its issuer or a part of the error
	}{
		{"by key", "A B", files{"a": a.pem(), "list": named(b.issuer().String())}, "B"},
		{"by a key that is missing", "A", files{"a": a.pem(), "list": named(b.issuer().String())}, "not among the CA certificates"},
		{"by file name", "A", files{"known/" + knownName: "01\n"}, "not among the CA certificates"},
		{"by name", "A B", files{"a": a.pem(), "b": b.pem(), "list": named(`cn=b,o=Example\, Inc.`, "/O=Example, Inc./CN=A", "B")}, "B;A;B"},
		{"by a name that two keys have", "A A2", files{"a": a.pem() + a2.pem(), "list": named("A")}, "cannot tell"},
		{"by name and certificate", "A A2", files{"a": a.pem() + a2.pem(), "leaf": a2.leaf(1, expiry()), "list": named("A")}, "A2"},
		{"by another CA's name", "A", files{"a": a.pem(), "list": named("CN=B")}, "not among the CA certificates"},
		{"by a nickname", "A", files{"a": a.pem(), "list": named("default")}, "A"},
		{"by two nicknames", "A", files{"leaf": a.leaf(2, expiry()), "list": named("old", "new")}, "not among the CA certificates;A"},
		{"no issuer", "", files{"list": index}, "there is none"},
		{"the only issuer", "B", files{"list": index}, "B"},
		{"by certificate", "A B", files{"a": a.leaf(1, later), "b": b.leaf(1, expiry()), "list": index}, "B"},
		{"by certificate and a bare date", "A B", files{"a": a.leaf(1, later), "b": b.leaf(1, expiry()), "list": "1,2030-01-02"}, "B"},
		{"certificates of both", "A B", files{"a": a.pem(), "1": a.leaf(1, expiry()), "2": b.leaf(2, expiry()), "list": index}, "split it"},
		{"twins, by folder", "A B", files{
			"a/ca": a.pem(), "a/1": a.leaf(1, expiry()), "a/list": index,
			"b/ca": b.pem(), "b/1": b.leaf(1, expiry()), "b/list": index,
		}, "A;B"},
		{"by folder", "A B", files{"ca": a.pem(), "list": index, "sub/certs/ca": b.pem(), "sub/db/list": index}, "A;B"},
		{"by a second copy", "A B", files{"all": a.pem() + b.pem(), "z/ca": b.pem(), "z/list": index}, "B"},
		{"two in the folder", "A B", files{"chain": a.pem() + b.pem(), "list": index}, "cannot tell"},
		{"two above", "A B", files{"ca": a.pem(), "sub/ca": b.pem(), "db/list": index}, "cannot tell"},
		{"a certificate outranks the folder", "A B", files{"ca": a.pem(), "leaf": b.leaf(1, expiry()), "list": index}, "B"},
		{"but not by a bare date", "A B", files{"ca": a.pem(), "leaf": b.leaf(1, expiry()), "list": "1,2030-01-02"}, "seems to have"},
		{"the folder is contradicted", "A B", files{"ca": a.pem(), "leaf": a.leaf(1, later), "list": index}, "another expiry"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := read(t, tree(t, c.files))
			issued := map[formats.Issuer][]*pki.Certificate{}
			for name := range strings.FieldsSeq(c.issuers) {
				ca := cas[name]
				issued[ca.issuer()] = nil
				for _, cert := range s.Certificates {
					if cert.CheckSignatureFrom(rules.Newest(), ca.cert.RawSubjectPublicKeyInfo) == nil {
						issued[ca.issuer()] = append(issued[ca.issuer()], cert)
					}
				}
			}
			wants := strings.Split(c.want, ";")
			if len(s.Lists) != len(wants) {
				t.Fatalf("got %q: %v", summary(s), s.Skipped)
			}
			for i, want := range wants {
				got, err := s.Attribute(s.Lists[i], issued, formats.Issuer{})
				if ca := cas[want]; ca == nil {
					wantError(t, err, s.Lists[i].Path, want)
					// The flag is advised where it settles the matter, and only there.
					_, still := s.Attribute(s.Lists[i], map[formats.Issuer][]*pki.Certificate{a2.issuer(): nil}, a2.issuer())
					if strings.Contains(err.Error(), "--list-issuer") != (still == nil) {
						t.Errorf("list %d: %v; and with the flag: %v", i, err, still)
					}
				} else if err != nil || got != ca.issuer() {
					t.Errorf("list %d: got %v, %v, want %s", i, got, err, want)
				}
				if errors.Is(err, ErrUnknownIssuer) != strings.HasPrefix(want, "not among") {
					t.Errorf("list %d: ErrUnknownIssuer does not fit %v", i, err)
				}
			}
		})
	}
}

// Any two paths share some folder, which says nothing about them.
func TestAttributeStaysInNamedFolder(t *testing.T) {
	a, b := newCA(t, "A", ""), newCA(t, "B", "")
	dir := tree(t, map[string]string{"cas/a": a.pem(), "lists/index.txt": indexSample})
	s := read(t, filepath.Join(dir, "cas"), filepath.Join(dir, "lists"))
	_, err := s.Attribute(s.Lists[0], map[formats.Issuer][]*pki.Certificate{a.issuer(): nil, b.issuer(): nil}, formats.Issuer{})
	wantError(t, err, "cannot tell")
}
