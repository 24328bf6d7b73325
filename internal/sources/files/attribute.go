package files

import (
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// ErrUnknownIssuer is wrapped by the error of [Set.Attribute] if a list says
// whose it is, and that is none of the issuers.
var ErrUnknownIssuer = errors.New("the list's issuer is not among the CA certificates")

// Attribute says whose list l is. issued has a key for every issuer, with the
// supplied certificates that it signed. The first of these rules to give one
// issuer decides:
//
//  1. The list names it, by its key or by its name.
//  2. It is the only issuer.
//  3. The list has the serial and expiry of a certificate that it signed.
//  4. Its certificate is the only CA certificate in the nearest folder with any.
//
// Serials from two CAs collide, so where the rules leave a choice the result is
// an error. The error names the file.
//
// owner is the user's word, or zero. It takes the place of the rules for a list
// that says nothing of its issuer, and of their error for one that gives a name.
// It has no say over a list that gives a key, or a file with several issuers.
func (s *Set) Attribute(l List, issued map[formats.Issuer][]*pki.Certificate, owner formats.Issuer) (issuer formats.Issuer, err error) {
	if owner == (formats.Issuer{}) || !l.takesOwner() {
		issuer, err = s.byRules(l, issued)
	} else {
		issuer, err = s.byOwner(l, issued, owner)
	}
	if err != nil {
		return formats.Issuer{}, fmt.Errorf("%s: %w", text.Printable(l.Path), inert{err})
	}
	return issuer, nil
}

func (l List) takesOwner() bool { return l.Issuer == formats.Issuer{} && !l.hasSiblings }

func (s *Set) byOwner(l List, issued map[formats.Issuer][]*pki.Certificate, owner formats.Issuer) (formats.Issuer, error) {
	if _, ok := issued[owner]; !ok {
		return owner, fmt.Errorf("the list's issuer %s is not among the CA certificates", owner)
	}
	if l.IssuerName != "" {
		if issuer, err := s.byRules(l, issued); err == nil {
			return issuer, nil
		}
	}
	return owner, nil
}

func (s *Set) byRules(l List, issued map[formats.Issuer][]*pki.Certificate) (formats.Issuer, error) {
	var advice string
	if l.takesOwner() {
		advice = ", or name the issuer with --list-issuer"
	}
	var none formats.Issuer
	if l.Issuer != none {
		if _, ok := issued[l.Issuer]; !ok {
			return none, fmt.Errorf("%w: add the certificate of %v", ErrUnknownIssuer, l.Issuer)
		}
		return l.Issuer, nil
	}
	if len(issued) == 0 {
		return none, errors.New("a list needs its issuer, and there is none: add the CA's certificate" + advice)
	}
	candidates := slices.SortedFunc(maps.Keys(issued), formats.Issuer.Compare)
	needsProof := false
	if l.IssuerName != "" {
		candidates, needsProof = s.named(l, candidates, issued)
	}
	if len(candidates) == 1 && !needsProof {
		return candidates[0], nil
	}

	o, err := compare(l, candidates, issued)
	if err != nil {
		return none, err
	}
	matched := slices.SortedFunc(maps.Keys(o.matches), formats.Issuer.Compare)
	near := s.nearest(l, candidates)
	byFolder := len(near) == 1 && !o.clashes[near[0]]
	switch {
	case len(matched) == 1 && (o.firm[matched[0]] || !byFolder || near[0] == matched[0]):
		return matched[0], nil
	case needsProof:
		return none, fmt.Errorf("%w: add the certificate of %.200q or one that it issued%s", ErrUnknownIssuer, l.IssuerName, advice)
	case byFolder && o.explainsAll(near[0]):
		return near[0], nil
	case len(matched) > 1:
		return none, fmt.Errorf("the list has certificates of %s: split it%s", s.describe(matched), advice)
	case len(matched) == 1:
		return none, fmt.Errorf("the list is beside %s, but seems to have a certificate of %s: move it beside its own CA's certificate%s",
			s.describe(near), s.describe(matched), advice)
	case len(near) == 1:
		return none, fmt.Errorf("the list is beside %s, but gives one of that CA's serials another expiry: move it beside its own CA's certificate%s",
			s.describe(near), advice)
	case len(near) > 1:
		candidates = near
	}
	return none, fmt.Errorf("cannot tell whose list this is among %s: add a certificate that is on it, put it in a folder with only its CA's certificate%s",
		s.describe(candidates), advice)
}

// named returns the issuers that l.IssuerName can mean. If it is the name of
// none, they are those whose certificates might still show the list to be theirs.
func (s *Set) named(l List, issuers []formats.Issuer, issued map[formats.Issuer][]*pki.Certificate) (candidates []formats.Issuer, needsProof bool) {
	names := map[formats.Issuer]map[string]bool{}
	add := func(issuer formats.Issuer, name pki.Name) {
		if names[issuer] == nil {
			names[issuer] = map[string]bool{}
		}
		names[issuer][string(name)] = true
	}
	for _, c := range s.Certificates {
		if isCA(c) {
			add(c.Key(), c.Subject)
		}
	}
	for _, issuer := range issuers {
		for _, c := range issued[issuer] {
			add(issuer, c.Issuer)
		}
		for name := range names[issuer] {
			n := pki.Name(name)
			if slices.Equal(nameValues(l.IssuerName), nameValues(n.String())) || word(l.IssuerName) == word(n.Short()) {
				candidates = append(candidates, issuer)
				break
			}
		}
	}
	if len(candidates) > 0 {
		return candidates, false
	}
	// A nickname, such as Vault's issuer_id, contradicts nothing. A
	// distinguished name contradicts the names that are known.
	contradicts := strings.Contains(l.IssuerName, "=") && len(names) > 0
	return issuers, l.hasSiblings || contradicts
}

// nameValues reduces a distinguished name to what all its spellings share. They
// differ in order, separators, escapes and the abbreviations of attributes.
func nameValues(name string) (values []string) {
	for part := range strings.FieldsFuncSeq(name, func(r rune) bool { return strings.ContainsRune(",/+;", r) }) {
		if w := word(part[strings.IndexByte(part, '=')+1:]); w != "" {
			values = append(values, w)
		}
	}
	slices.Sort(values)
	return values
}

// An overlap is what a list has in common with each issuer's certificates.
type overlap struct {
	// matches holds the serials that have the same expiry in both.
	matches map[formats.Issuer]map[formats.Serial]bool

	// firm is set by a match that is not down to a small serial and a rounded date.
	firm map[formats.Issuer]bool

	// clashes is set by a serial with another expiry, and cancels the matches.
	clashes map[formats.Issuer]bool
}

func compare(l List, candidates []formats.Issuer, issued map[formats.Issuer][]*pki.Certificate) (overlap, error) {
	type signed struct {
		issuer formats.Issuer
		cert   *pki.Certificate
	}
	bySerial := map[formats.Serial][]signed{}
	for _, issuer := range candidates {
		for _, c := range issued[issuer] {
			bySerial[c.Serial] = append(bySerial[c.Serial], signed{issuer, c})
		}
	}
	o := overlap{map[formats.Issuer]map[formats.Serial]bool{}, map[formats.Issuer]bool{}, map[formats.Issuer]bool{}}
	var differ []signed
	for e, err := range l.Entries {
		if err != nil {
			return overlap{}, err
		}
		for _, c := range bySerial[e.Serial] {
			switch late := e.NotAfter.Sub(c.cert.NotAfter); {
			case e.NotAfter.IsZero():
			case late == 0, e.Approximate && 0 < late && late <= MaxRounding:
				if o.matches[c.issuer] == nil {
					o.matches[c.issuer] = map[formats.Serial]bool{}
				}
				o.matches[c.issuer][e.Serial] = true
				o.firm[c.issuer] = o.firm[c.issuer] || !e.Approximate || len(e.Serial) >= 8
			case c.cert.Key() != c.issuer: // a root is often made outside its own index
				differ = append(differ, c)
			}
		}
	}
	for _, c := range differ {
		if !o.matches[c.issuer][c.cert.Serial] { // or the CA has used the serial twice
			o.clashes[c.issuer] = true
			delete(o.matches, c.issuer)
		}
	}
	return o, nil
}

// explainsAll reports whether each matching row matches for issuer too. Two CAs
// that count from one, on the same day, match the same rows by chance.
func (o overlap) explainsAll(issuer formats.Issuer) bool {
	for _, serials := range o.matches {
		for serial := range serials {
			if !o.matches[issuer][serial] {
				return false
			}
		}
	}
	return true
}

func (s *Set) noteFolder(c *pki.Certificate, f *file) {
	if isCA(c) {
		s.folders[c.Key()] = append(s.folders[c.Key()], filepath.Dir(f.real))
	}
}

// nearest returns the candidates with a certificate beside l or, failing that,
// anywhere in the nearest folder that holds both l and one of them. It does not
// look above the folder that was named.
func (s *Set) nearest(l List, candidates []formats.Issuer) []formats.Issuer {
	find := func(match func(folder string) bool) []formats.Issuer {
		return slices.DeleteFunc(slices.Clone(candidates), func(i formats.Issuer) bool {
			return !slices.ContainsFunc(s.folders[i], match)
		})
	}
	near := find(func(folder string) bool { return folder == l.folder })
	for dir := l.folder; len(near) == 0; dir = filepath.Dir(dir) {
		near = find(func(folder string) bool { return within(folder, dir) })
		if dir == l.root || !within(dir, l.root) {
			break
		}
	}
	return near
}

// describe names a few issuers for a message.
func (s *Set) describe(issuers []formats.Issuer) string {
	var names []string
	for _, issuer := range issuers[:min(len(issuers), 3)] {
		name := issuer.String()
		if i := slices.IndexFunc(s.Certificates, func(c *pki.Certificate) bool { return isCA(c) && c.Key() == issuer }); i >= 0 {
			name = fmt.Sprintf("%q (%s)", s.Certificates[i].Subject.Short(), name)
		}
		names = append(names, name)
	}
	if more := len(issuers) - len(names); more > 0 {
		names = append(names, fmt.Sprint(more, " more"))
	}
	return strings.Join(names, " and ")
}
