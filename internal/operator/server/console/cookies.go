package console

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
)

const (
	sessionCookie = "keyladder-session"
	noticeCookie  = "keyladder-notice"
)

// cookie returns one that lasts until the browser closes. Under TLS, which may be a
// proxy's, its prefix keeps other hosts of the domain from setting it.
func (v *visit) cookie(name, value string) *http.Cookie {
	secure := v.r.TLS != nil || v.r.Header.Get("X-Forwarded-Proto") == "https"
	if secure {
		name = "__Host-" + name
	}
	return &http.Cookie{Name: name, Value: url.QueryEscape(value), Path: "/", Secure: secure, HttpOnly: true, SameSite: http.SameSiteLaxMode}
}

func (v *visit) setCookie(name, value string) { http.SetCookie(v.w, v.cookie(name, value)) }

func (v *visit) dropCookie(name string) {
	gone := v.cookie(name, "")
	gone.MaxAge = -1
	http.SetCookie(v.w, gone)
}

func (v *visit) readCookie(name string) string {
	cookie, err := v.r.Cookie(v.cookie(name, "").Name)
	if err != nil {
		return ""
	}
	value, _ := url.QueryUnescape(cookie.Value) // empty if it is malformed
	return value
}

// sign returns what only the holder of the session can make of a text.
func (v *visit) sign(text string) string {
	mac := hmac.New(sha256.New, []byte(v.session))
	mac.Write([]byte(text))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

// formKey is in every form. It stops a forgery even where the browser does not tell its origin.
func (v *visit) formKey() string { return v.sign("form") }

func (v *visit) hasFormKey() bool {
	return hmac.Equal([]byte(v.r.PostForm.Get("key")), []byte(v.formKey()))
}

// leaveNotice keeps a text for the next page.
func (v *visit) leaveNotice(text string) { v.setCookie(noticeCookie, v.sign("notice "+text)+" "+text) }

func (v *visit) takeNotice() string {
	signature, text, found := strings.Cut(v.readCookie(noticeCookie), " ")
	if !found {
		return ""
	}
	v.dropCookie(noticeCookie)
	if v.session == "" || !hmac.Equal([]byte(signature), []byte(v.sign("notice "+text))) {
		return ""
	}
	return text
}
