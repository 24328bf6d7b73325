package fetch

import (
	"cmp"
	"net"
	"net/url"
	"strings"

	"github.com/limelite-pki/limelite/internal/base/text"
)

func parseURL(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	if err != nil || !isHTTP(u) {
		return nil, ErrURL
	}
	return u, nil
}

func isHTTP(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != ""
}

// Host returns the name and port under which a URL's requests are limited. It
// returns "" for a URL that [Client.Do] refuses with [ErrURL].
func Host(rawURL string) string {
	u, err := parseURL(rawURL)
	if err != nil {
		return ""
	}
	return hostOf(u)
}

func hostOf(u *url.URL) string {
	port := "80"
	if u.Scheme == "https" {
		port = "443"
	}
	return net.JoinHostPort(strings.TrimSuffix(strings.ToLower(u.Hostname()), "."), cmp.Or(u.Port(), port))
}

// WithoutUser removes a URL's user and password, and leaves the rest as it is
// spelled. It returns a path unchanged.
func WithoutUser(rawURL string) string {
	scheme, rest, ok := strings.Cut(rawURL, "://")
	if !ok {
		return rawURL
	}
	authority := rest
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		authority = rest[:end]
	}
	return scheme + "://" + rest[strings.LastIndexByte(authority, '@')+1:]
}

const maxShown = 300

// Redact returns a URL, well-formed or not, as one printable line of bounded
// length. It leaves out the user, the password and the fragment, and masks each
// query value that is not known to name a CRL.
func Redact(rawURL string) string {
	scheme, rest := "", rawURL
	if before, after, ok := strings.Cut(rawURL, "://"); ok && !strings.ContainsAny(before, ":@?") {
		scheme, rest = before+"://", after
	}
	// In a URL that does not parse, a password may hold any character.
	end := len(rest)
	if i := strings.IndexAny(rest, "/?#"); i >= 0 && Host(rawURL) != "" {
		end = i
	}
	rest = rest[strings.LastIndexByte(rest[:end], '@')+1:]
	rest, _, _ = strings.Cut(rest, "#")
	if path, query, ok := strings.Cut(rest, "?"); ok {
		rest = path + "?" + maskQuery(query)
	}
	shown := scheme + rest
	if len(shown) > maxShown {
		shown = shown[:maxShown] + "..."
	}
	return text.Printable(shown)
}

func maskQuery(query string) string {
	parameters := strings.Split(query, "&")
	for i, p := range parameters {
		switch name, _, ok := strings.Cut(p, "="); {
		case !ok || strings.HasSuffix(p, "="): // all of it may be a token
			parameters[i] = "***"
		case !namesCRL(name) || strings.Contains(p, ";"):
			parameters[i] = name + "=***"
		}
	}
	return strings.Join(parameters, "&")
}

// namesCRL knows the parameters by which CA software tells its CRLs apart.
func namesCRL(parameter string) bool {
	switch strings.ToLower(parameter) {
	case "cmd", "op", "issuer", "ca", "partition", "shard", "delta", "format", "ihash", "skidhash":
		return true
	}
	return false
}
