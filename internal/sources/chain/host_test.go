package chain

import "testing"

func TestHostAddress(t *testing.T) {
	t.Parallel()
	for host, want := range map[string]string{
		"a.example": "a.example 443", "a.example:8443": "a.example 8443", "https://a.example:1/path?q": "a.example 1",
		"::1": "::1 443", "[::1]:8443": "::1 8443", "http://a.example": "", ":443": "", "a.example:port": "",
	} {
		if name, port, err := hostAddress(host); (err != nil) != (want == "") || err == nil && name+" "+port != want {
			t.Errorf("%s gives %q, %q and %v, want %q", host, name, port, err, want)
		}
	}
}
