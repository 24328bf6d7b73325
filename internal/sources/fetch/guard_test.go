package fetch

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
)

func TestIsPublic(t *testing.T) {
	for want, addresses := range map[bool]string{
		true: `1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 126.255.255.255 128.0.0.0
			169.253.255.255 169.255.0.0 172.15.255.255 172.32.0.0 192.167.255.255 192.169.0.0
			198.17.255.255 198.20.0.0 223.255.255.255 ::ffff:11.0.0.1 64:ff9b::11.0.0.1
			2001:200::1 2600::1 2a00::a00:1 2600::200:5efe:11.0.0.1`,
		false: `0.0.0.0 0.1.2.3 10.0.0.0 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 127.255.255.255
			168.63.129.16 169.254.0.0 169.254.255.255 172.16.0.0 172.31.255.255 192.0.0.8 192.0.2.1 192.88.99.1
			192.168.0.0 192.168.255.255 198.18.0.0 198.19.255.255 198.51.100.1 203.0.113.1
			224.0.0.1 239.255.255.255 240.0.0.1 255.255.255.255
			:: ::1 fe80::1 fe80::1%eth0 2600::1%eth0 fec0::1 fc00::1 fdff::1 ff02::1 ff0e::1 100::1 5f00::1
			2001:db8::1 3ffe::1 3fff::1 2001:2::1
			::ffff:127.0.0.1 ::ffff:10.0.0.1 ::10.0.0.1 ::ffff:0:10.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::11.0.0.1
			2002:7f00:1:: 2001:0:b00:1::f5ff:fffe 2600::5efe:10.0.0.1 2600::200:5efe:127.0.0.1`,
	} {
		for s := range strings.FieldsSeq(addresses) {
			if got := isPublic(netip.MustParseAddr(s)); got != want {
				t.Errorf("isPublic(%s) = %v", s, got)
			}
		}
	}
	if isPublic(netip.Addr{}) {
		t.Error("the zero address is public")
	}
}

func TestGuardDialsNothingPrivate(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "10.0.0.1:8080", "[::1]", "[::ffff:10.0.0.1]", "[fe80::1%25eth0]", "inner.test", "mixed.test", "0x7f.1"} {
		for _, redirected := range []bool{false, true} {
			simulate(t, redirector, func(t *testing.T, n *network) {
				n.names = map[string][]string{
					"outer.test": {"11.0.0.1"}, "inner.test": {"192.168.0.1"}, "mixed.test": {"11.0.0.1", "fd00::1"}, "0x7f.1": {"127.0.0.1"},
				}
				target, dials := "http://"+host+"/", []string(nil)
				if redirected {
					target, dials = "http://outer.test/?to="+url.QueryEscape(target), []string{"11.0.0.1:80"}
				}
				if _, err := n.client(Options{}).Do(t.Context(), Request{URL: target, Untrusted: true}); !errors.Is(err, ErrPrivate) {
					t.Errorf("%s: %v", target, err)
				}
				n.wantDialled(dials...)
			})
		}
	}
}

func TestGuardChecksEachConnection(t *testing.T) {
	simulate(t, redirector, func(t *testing.T, n *network) {
		c, r := n.client(Options{}), Request{URL: "http://rebound.test/", Untrusted: true}
		n.names["rebound.test"] = []string{"11.0.0.1"}
		get(t, c, r)
		c.Close()
		n.names["rebound.test"] = []string{"10.0.0.1"}
		if _, err := c.Do(t.Context(), r); !errors.Is(err, ErrPrivate) {
			t.Error(err)
		}
		n.wantDialled("11.0.0.1:80")
	})
}

func TestGuardPassesOverSilentAddress(t *testing.T) {
	simulate(t, redirector, func(t *testing.T, n *network) {
		n.names["dual.test"] = []string{"2600::1", "11.0.0.1"}
		c := n.client(Options{Retries: -1, Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			if address == "[2600::1]:80" {
				<-ctx.Done()
				return nil, ctx.Err()
			}
			return n.dial(ctx, network, address)
		}})
		get(t, c, Request{URL: "http://dual.test/", Untrusted: true})
		n.wantDialled("11.0.0.1:80")
	})
}

func TestOnlyTrustedRequestsUseProxy(t *testing.T) {
	simulate(t, redirector, func(t *testing.T, n *network) {
		n.names["outer.test"] = []string{"11.0.0.1"}
		c := n.client(Options{Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "11.0.0.2:3128"})})
		get(t, c, Request{URL: "http://outer.test/"})
		get(t, c, Request{URL: "http://outer.test/", Untrusted: true})
		n.wantDialled("11.0.0.2:3128", "11.0.0.1:80")
	})
}

func TestGuardSharesNoConnection(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		var hits atomic.Int64
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if hits.Add(1); (r.ProtoMajor == 2) != http2 {
				t.Errorf("spoke %s", r.Proto)
			}
		}))
		server.EnableHTTP2 = http2
		server.StartTLS()
		t.Cleanup(server.Close)

		c := New(Options{Roots: rootsOf(server)})
		get(t, c, Request{URL: server.URL})
		if _, err := c.Do(t.Context(), Request{URL: server.URL, Untrusted: true}); !errors.Is(err, ErrPrivate) || hits.Load() != 1 {
			t.Errorf("%d requests arrived: %v", hits.Load(), err)
		}
		get(t, New(Options{Roots: rootsOf(server), AllowPrivate: true}), Request{URL: server.URL, Untrusted: true})
	}
}
