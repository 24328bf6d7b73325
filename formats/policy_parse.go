package formats

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	fnote "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/text"
)

// ParsePolicy decodes a policy file, in any Unicode encoding and with any line
// ends. A line that it does not know is an error, since it might be a demand.
func ParsePolicy(data []byte) (*Policy, error) {
	data, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	p := policyParser{
		Policy:  &Policy{MaxAge: defaultMaxAge},
		seen:    map[string]bool{},
		require: map[Role]string{},
		holders: map[string]holder{},
	}
	grammar := p.grammar()
	for i, line := range strings.Split(string(data), "\n") {
		words := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' })
		if len(words) == 0 || words[0][0] == '#' {
			continue
		}
		if strings.ContainsFunc(line, func(r rune) bool { return r != '\t' && r < ' ' || r == 0x7f }) {
			return nil, fmt.Errorf("line %d has a control character: this is not a policy file", i+1)
		}
		if err := grammar.line(words[0], words[1:]); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if p.Quorum == "" {
		return nil, errors.New(`no quorum line: a policy without witnesses says "quorum none"`)
	}
	return p.Policy, p.resolveRequire()
}

type policyParser struct {
	*Policy
	seen    map[string]bool // what may appear only once
	require map[Role]string
	holders map[string]holder // by name
}

// A holder is what the lines of one cosigner have in common.
type holder struct {
	keyword string
	role    Role
	issuers []Issuer
}

// once fails the second time that it is given the same thing.
func (p *policyParser) once(kind, value string) error {
	if p.seen[kind+" "+value] {
		return fmt.Errorf("this %s appears twice", kind)
	}
	p.seen[kind+" "+value] = true
	return nil
}

// A lineRule reads the arguments of one keyword.
type lineRule struct {
	usage       string
	least, most int
	parse       func([]string) error
}

// A grammar has the rule for each keyword.
type grammar map[string]lineRule

func (p *policyParser) grammar() grammar {
	const many = 1 << 30
	return grammar{
		"log":           {"VKEY [URL]", 1, 2, p.log},
		"witness":       {"NAME VKEY [URL]", 2, 3, p.witness},
		"group":         {"NAME all|any|N MEMBER...", 3, many, p.group},
		"quorum":        {"NAME", 1, 1, p.quorum},
		"cosigner":      {"NAME ROLE KEY [ISSUER...]", 3, many, p.cosigner("cosigner", &p.Cosigners)},
		"leaving":       {"NAME ROLE KEY [ISSUER...]", 3, many, p.cosigner("leaving", &p.Leaving)},
		"require":       {"ROLE all|any|none|N, or: require own-ca|chain", 1, 2, p.requirement},
		"anchor":        {"ISSUER", 1, 1, p.anchor},
		"min-rules":     {"N", 1, 1, p.minRules},
		"max-age":       {"DURATION", 1, 1, p.duration("max-age", &p.MaxAge)},
		"min-retention": {"DURATION", 1, 1, p.duration("min-retention", &p.MinRetention)},
	}
}

func (g grammar) line(keyword string, args []string) error {
	rule, ok := g[keyword]
	if !ok {
		return fmt.Errorf("unknown keyword %.30q: mend it or, if a newer Limelite wrote it, upgrade", keyword)
	}
	if len(args) < rule.least || len(args) > rule.most {
		return fmt.Errorf("expected: %s %s", keyword, rule.usage)
	}
	return rule.parse(args)
}

// vkey parses a verifier key, and refuses a public key that it has seen, under
// whatever name or algorithm byte.
func (p *policyParser) vkey(kind, vkey string, parse func(string) (note.Verifier, error)) (note.Verifier, error) {
	if key, err := hex.DecodeString(vkey); err == nil && len(key) == ed25519.PublicKeySize {
		return nil, fmt.Errorf("the %s is bare hex, as in a Sigsum policy: c2sp.org/tlog-policy needs NAME+HASH+KEY, since a checkpoint's signatures are found by their key's name", kind)
	}
	v, err := parse(vkey)
	parts := strings.SplitN(vkey, "+", 3)
	if err != nil || len(parts) != 3 {
		return nil, fmt.Errorf("%.60q is not a %s in the form NAME+HASH+KEY", vkey, kind)
	}
	key, err := base64.StdEncoding.DecodeString(parts[2])
	if err != nil || len(key) < 2 {
		return nil, fmt.Errorf("the %s is not in base64", kind)
	}
	return v, p.once(kind, string(key[1:]))
}

func (p *policyParser) log(args []string) error {
	v, err := p.vkey("log key", args[0], fnote.NewVerifier)
	p.Logs = append(p.Logs, PolicyLog{v, strings.Join(args[1:], "")})
	return err
}

func (p *policyParser) witness(args []string) error {
	v, err := p.vkey("witness key", args[1], fnote.NewVerifierForCosignatureV1)
	if err != nil {
		return err
	}
	p.Witnesses = append(p.Witnesses, PolicyWitness{args[0], v, strings.Join(args[2:], "")})
	return p.define(args[0])
}

func (p *policyParser) define(name string) error {
	if name == "none" {
		return errors.New(`the name "none" is reserved`)
	}
	return p.once("name", name)
}

func (p *policyParser) defined(name string) error {
	if !p.seen["name "+name] {
		return fmt.Errorf("%.60q is not a witness or group of an earlier line", name)
	}
	return nil
}

func (p *policyParser) group(args []string) (err error) {
	g := PolicyGroup{Name: args[0], Members: args[2:]}
	for _, member := range g.Members {
		if err := errors.Join(p.defined(member), p.once("group member", member)); err != nil {
			return err
		}
	}
	if g.Threshold, err = threshold(args[1], len(g.Members)); err != nil {
		return err
	}
	p.Groups = append(p.Groups, g)
	return p.define(g.Name)
}

// threshold reads how many of n are needed, which is at least one.
func threshold(word string, n int) (int, error) {
	k, err := strconv.ParseUint(word, 10, 31)
	switch word {
	case "all":
		k, err = uint64(n), nil
	case "any":
		k, err = 1, nil
	}
	if err != nil || k < 1 || int(k) > n {
		return 0, fmt.Errorf("a threshold of %.20q cannot be met by %d member(s)", word, n)
	}
	return int(k), nil
}

func (p *policyParser) quorum(args []string) error {
	p.Quorum = args[0]
	if err := p.once("quorum line", ""); err != nil || p.Quorum == "none" {
		return err
	}
	return p.defined(p.Quorum)
}

func parseRole(word string) (Role, error) {
	if !slices.Contains(Roles(), Role(word)) {
		return "", fmt.Errorf("role %.20q is not ca, witness or auditor", word)
	}
	return Role(word), nil
}

func (p *policyParser) cosigner(keyword string, into *[]PolicyCosigner) func([]string) error {
	return func(args []string) error {
		role, err := parseRole(args[1])
		f := &fields{rest: strings.Join(args[2:], " "), err: err}
		c := PolicyCosigner{Name: args[0], Role: role, Key: f.cosignerKey()}
		for f.more() {
			issuer, err := filter.ParseIssuer(f.word())
			f.check(err)
			c.Issuers = append(c.Issuers, issuer)
		}
		if (role == RoleCA) != (len(c.Issuers) > 0) {
			f.check(errors.New("a ca cosigner names the issuers that it speaks for, and no other does"))
		}
		f.check(text.CheckName(c.Name))
		f.check(p.once("cosigner key", string(c.Key.Key[:])))
		if h, ok := p.holders[c.Name]; ok && (h.keyword != keyword || h.role != role || !slices.Equal(h.issuers, c.Issuers)) {
			f.check(fmt.Errorf("lines named %s are keys of one cosigner, and may differ only in the key", c.Name))
		}
		p.holders[c.Name], *into = holder{keyword, role, c.Issuers}, append(*into, c)
		return f.err
	}
}

func (p *policyParser) requirement(args []string) error {
	if flag := map[string]*bool{"own-ca": &p.OwnCA, "chain": &p.Chain}[args[0]]; flag != nil && len(args) == 1 {
		*flag = true
		return nil
	}
	role, err := parseRole(args[0])
	if err != nil {
		return err
	}
	if len(args) != 2 {
		return fmt.Errorf("expected: require %s all|any|none|N", role)
	}
	p.require[role] = args[1]
	return p.once("require line", args[0])
}

func (p *policyParser) resolveRequire() (err error) {
	p.Require = countByRole(p.Cosigners)
	for _, role := range Roles() {
		switch word := p.require[role]; word {
		case "":
		case "none":
			p.Require[role] = 0
		default:
			if p.Require[role], err = threshold(word, p.Require[role]); err != nil {
				return fmt.Errorf("require %s: %w", role, err)
			}
		}
	}
	return nil
}

func (p *policyParser) anchor(args []string) error {
	issuer, err := filter.ParseIssuer(args[0])
	p.Anchors = append(p.Anchors, issuer)
	return err
}

// minRules takes the highest of several lines, so that a verifier can add its own.
func (p *policyParser) minRules(args []string) error {
	n, err := strconv.ParseUint(args[0], 10, 63)
	if err != nil || n == 0 {
		return fmt.Errorf("%.30q is not a version of the rules, such as 2", args[0])
	}
	p.MinRules = max(p.MinRules, n)
	return nil
}

func (p *policyParser) duration(keyword string, into *time.Duration) func([]string) error {
	return func(args []string) error {
		d, err := text.ParseDuration(args[0])
		if err != nil || d <= 0 {
			return fmt.Errorf("%.30q is not a duration such as 12h or 3d", args[0])
		}
		*into = d
		return p.once(keyword+" line", "")
	}
}
