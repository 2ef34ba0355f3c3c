"use strict";(self.rspackChunkbatlab_jupyterlab=self.rspackChunkbatlab_jupyterlab||[]).push([[266],{26(a,t,e){var n=e(24),r=e.n(n),l=e(25),o=(e.n(l))()(r());o.push([a.id,`/* Text takes the page's colour and tints are translucent, so that this suits any theme. */
.batlab-panel {
  --batlab-rule: rgb(128 128 128 / 28%);
  --batlab-tone: 36 131 197;
  box-sizing: border-box;
  display: flex;
  flex-direction: column;
  gap: 8px;
  max-width: 1100px;
  padding: 12px 16px;
  border: 1px solid var(--batlab-rule);
  border-radius: 8px;
  font-family: var(--jp-ui-font-family, system-ui, sans-serif);
  font-size: 14px;
  line-height: 1.4;
  color: var(--jp-content-font-color1, inherit);
}
.batlab-panel .widget-box { overflow: visible; }
.batlab-panel .widget-html { margin: 0; min-width: 0; }
.batlab-panel .widget-html:has(> .widget-html-content:empty) { display: none; }
.batlab-panel .widget-html > .widget-html-content { min-width: 0; font-size: inherit; line-height: inherit; }

.batlab-status-tuning, .batlab-status-paused, .batlab-warning { --batlab-tone: 230 159 0; }
.batlab-status-sampling { --batlab-tone: 36 131 197; }
.batlab-status-done, .batlab-good { --batlab-tone: 0 158 115; }
.batlab-status-failed, .batlab-bad { --batlab-tone: 213 94 0; }
.batlab-status-stopped, .batlab-neutral { --batlab-tone: 140 140 140; }

.batlab-panel .batlab-line { display: flex; flex-wrap: wrap; align-items: center; gap: 6px 8px; }
.batlab-panel .batlab-grow { flex: 1 1 auto; }
.batlab-heading { display: flex; align-items: center; gap: 10px; font-size: 17px; }
.batlab-status {
  padding: 1px 10px;
  border-radius: 10px;
  font-size: 13px;
  background: rgb(var(--batlab-tone) / 22%);
}
.batlab-progress { display: grid; gap: 3px; font-size: 13px; font-variant-numeric: tabular-nums; }
.batlab-bar { height: 7px; overflow: hidden; border-radius: 4px; background: var(--batlab-rule); }
.batlab-bar > div { height: 100%; background: rgb(var(--batlab-tone)); }
.batlab-bar.batlab-status-tuning { background: rgb(var(--batlab-tone) / 40%); }

.batlab-banner {
  padding: 6px 10px;
  border-left: 4px solid rgb(var(--batlab-tone));
  background: rgb(var(--batlab-tone) / 13%);
  overflow-wrap: anywhere;
}
.batlab-banner + .batlab-banner { margin-top: 6px; }
.batlab-panel .batlab-banner ul { margin: 2px 0 0; padding-left: 20px; }
.batlab-panel .batlab-banner pre { margin: 6px 0 0; font-size: 12px; white-space: pre-wrap; background: none; }
.batlab-note { font-size: 12.5px; opacity: 0.75; }

.batlab-panel .batlab-body { display: flex; flex-wrap: wrap; gap: 8px 24px; }
.batlab-panel .batlab-numbers, .batlab-panel .batlab-picture { display: flex; flex-direction: column; gap: 6px; min-width: 0; }
.batlab-panel .batlab-numbers { flex: 2 1 300px; }
.batlab-panel .batlab-picture { flex: 3 1 460px; }
.batlab-panel .batlab-scroll { max-height: 280px; overflow: auto; }
.batlab-panel .batlab-figure { min-height: 310px; }
.batlab-panel .batlab-grid { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(360px, 100%), 1fr)); }
.batlab-panel img.batlab-sketch { max-width: 100%; height: auto; margin: 0 auto; }

.batlab-panel table.batlab-table {
  width: 100%;
  margin: 0;
  border-collapse: collapse;
  table-layout: auto;
  font-size: inherit;
  font-variant-numeric: tabular-nums;
}
.batlab-panel table.batlab-table :is(th, td) { padding: 3px 6px; text-align: right; white-space: nowrap; }
.batlab-panel table.batlab-table :is(th, td):first-child { text-align: left; white-space: normal; overflow-wrap: anywhere; }
.batlab-panel table.batlab-table thead { border-bottom: 1px solid var(--batlab-rule); }
.batlab-panel table.batlab-table tbody tr { background: none; }
.batlab-panel table.batlab-table tbody tr:nth-child(even) { background: rgb(128 128 128 / 9%); }
.batlab-flag { font-weight: 600; color: #d55e00; }
.batlab-evidence { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 0 12px; padding: 2px 6px; }
.batlab-evidence:first-child { padding-top: 8px; border-top: 1px solid var(--batlab-rule); }
.batlab-evidence ~ .batlab-note { padding: 0 6px; }

.batlab-panel .jupyter-button, .batlab-panel select, .batlab-panel input[type='text'] {
  box-sizing: border-box;
  border: 1px solid var(--batlab-rule);
  border-radius: 5px;
}
.batlab-panel .jupyter-button { width: auto; margin: 0; padding: 0 12px; line-height: 26px; background: none; }
.batlab-panel .jupyter-button:is(:hover, :focus, .mod-active):enabled { box-shadow: none; outline: none; }
.batlab-panel .jupyter-button:is(:hover, :focus-visible):enabled { background: rgb(128 128 128 / 16%); }
.batlab-panel .jupyter-button.mod-active:enabled { border-color: #2483c5; background: rgb(36 131 197 / 20%); }
.batlab-panel .widget-toggle-buttons { margin: 0; }
.batlab-panel .widget-toggle-buttons > div { display: flex; flex-wrap: wrap; gap: 4px; }
.batlab-panel .widget-toggle-buttons .widget-toggle-button { margin: 0; padding: 0 7px; }
.batlab-panel .batlab-chooser { flex: 1 1 48px; width: 0; max-width: 160px; margin: 0; }
.batlab-panel .batlab-chooser select { padding: 0 2px; appearance: auto; background-image: none; }
.batlab-panel .batlab-slider { flex: 1 1 320px; max-width: 520px; }
.batlab-panel .batlab-slider .widget-label { width: auto; min-width: 60px; font-size: 14px; }
`,""]),e.d(t,{},{A:o})},23(a,t,e){var n=e(24),r=e.n(n),l=e(25),o=e.n(l),b=e(26),i=o()(r());i.i(b.A),i.push([a.id,`/* An untrusted notebook loses the style sheet inside a saved dashboard, so the extension has it too. */

.batlab-output:has(.batlab-output-live .jupyter-widgets) .batlab-output-saved,
.batlab-output-live:not(:has(.jupyter-widgets)) {
  display: none;
}

.batlab-output .batlab-output-saved {
  padding-right: 0;
}

.batlab-tab,
.batlab-samples {
  box-sizing: border-box;
  padding: 12px;
  overflow: auto;
  color: var(--jp-ui-font-color1);
  background: var(--jp-layout-color0);
}

#batlab-runs {
  overflow-y: auto;
  font-size: var(--jp-ui-font-size1);
  color: var(--jp-ui-font-color1);
  background: var(--jp-layout-color1);
}

#batlab-runs [hidden] {
  display: none;
}

#batlab-runs h2 {
  margin: 0;
  padding: 10px 12px;
  font-size: var(--jp-ui-font-size1);
  border-bottom: 1px solid var(--jp-border-color2);
}

#batlab-runs p {
  padding: 0 12px;
  line-height: 1.5;
  color: var(--jp-ui-font-color2);
}

#batlab-runs ul {
  margin: 0;
  padding: 0;
}

.batlab-run {
  display: grid;
  grid-template-columns: minmax(0, 1fr);
  gap: 8px;
  padding: 12px;
  border-bottom: 1px solid var(--jp-border-color2);
}

.batlab-run-state,
.batlab-run dl {
  display: flex;
  align-items: center;
  justify-content: space-between;
  gap: 8px;
  margin: 0;
}

.batlab-run-name {
  font-weight: 600;
  overflow-wrap: anywhere;
}

.batlab-run progress {
  flex: 1;
  width: 0;
  height: 10px;
  accent-color: var(--jp-brand-color1);
}

.batlab-run dt {
  font-size: var(--jp-ui-font-size0);
  color: var(--jp-ui-font-color2);
}

.batlab-run dd {
  margin: 0;
  font-variant-numeric: tabular-nums;
}

.batlab-run-buttons {
  display: flex;
  flex-wrap: wrap;
  gap: 6px;
}

.batlab-run button {
  padding: 4px 6px;
  font: inherit;
  font-size: 12px;
  color: inherit;
  cursor: pointer;
  background: none;
  border: 1px solid var(--jp-border-color1);
  border-radius: 5px;
}

.batlab-run button:hover {
  background: var(--jp-layout-color2);
}
`,""]),e.d(t,{},{A:i})},25(a){a.exports=function(a){var t=[];return t.toString=function(){return this.map(function(t){var e="",n=void 0!==t[5];return t[4]&&(e+="@supports (".concat(t[4],") {")),t[2]&&(e+="@media ".concat(t[2]," {")),n&&(e+="@layer".concat(t[5].length>0?" ".concat(t[5]):""," {")),e+=a(t),n&&(e+="}"),t[2]&&(e+="}"),t[4]&&(e+="}"),e}).join("")},t.i=function(a,e,n,r,l){"string"==typeof a&&(a=[[null,a,void 0]]);var o={};if(n)for(var b=0;b<this.length;b++){var i=this[b][0];null!=i&&(o[i]=!0)}for(var p=0;p<a.length;p++){var s=[].concat(a[p]);n&&o[s[0]]||(void 0!==l&&(void 0===s[5]||(s[1]="@layer".concat(s[5].length>0?" ".concat(s[5]):""," {").concat(s[1],"}")),s[5]=l),e&&(s[2]&&(s[1]="@media ".concat(s[2]," {").concat(s[1],"}")),s[2]=e),r&&(s[4]?(s[1]="@supports (".concat(s[4],") {").concat(s[1],"}"),s[4]=r):s[4]="".concat(r)),t.push(s))}},t}},24(a){a.exports=function(a){return a[1]}},16(a,t,e){e.r(t);var n=e(17),r=e.n(n),l=e(18),o=e.n(l),b=e(19),i=e.n(b),p=e(20),s=e.n(p),d=e(21),u=e.n(d),c=e(22),g=e.n(c),f=e(23),x={};x.styleTagTransform=g(),x.setAttributes=s(),x.insert=i().bind(null,"head"),x.domAPI=o(),x.insertStyleElement=u(),r()(f.A,x);let h=f.A&&f.A.locals?f.A.locals:void 0;e.d(t,{},{default:h})},17(a){var t=[];function e(a){for(var e=-1,n=0;n<t.length;n++)if(t[n].identifier===a){e=n;break}return e}function n(a,n){for(var r={},l=[],o=0;o<a.length;o++){var b=a[o],i=n.base?b[0]+n.base:b[0],p=r[i]||0,s="".concat(i," ").concat(p);r[i]=p+1;var d=e(s),u={css:b[1],media:b[2],sourceMap:b[3],supports:b[4],layer:b[5]};if(-1!==d)t[d].references++,t[d].updater(u);else{var c=function(a,t){var e=t.domAPI(t);return e.update(a),function(t){t?(t.css!==a.css||t.media!==a.media||t.sourceMap!==a.sourceMap||t.supports!==a.supports||t.layer!==a.layer)&&e.update(a=t):e.remove()}}(u,n);n.byIndex=o,t.splice(o,0,{identifier:s,updater:c,references:1})}l.push(s)}return l}a.exports=function(a,r){var l=n(a=a||[],r=r||{});return function(a){a=a||[];for(var o=0;o<l.length;o++){var b=e(l[o]);t[b].references--}for(var i=n(a,r),p=0;p<l.length;p++){var s=e(l[p]);0===t[s].references&&(t[s].updater(),t.splice(s,1))}l=i}}},19(a){var t={};a.exports=function(a,e){var n=function(a){if(void 0===t[a]){var e=document.querySelector(a);if(window.HTMLIFrameElement&&e instanceof window.HTMLIFrameElement)try{e=e.contentDocument.head}catch(a){e=null}t[a]=e}return t[a]}(a);if(!n)throw Error("Couldn't find a style target. This probably means that the value for the 'insert' parameter is invalid.");n.appendChild(e)}},21(a){a.exports=function(a){var t=document.createElement("style");return a.setAttributes(t,a.attributes),a.insert(t,a.options),t}},20(a,t,e){a.exports=function(a){var t=e.nc;t&&a.setAttribute("nonce",t)}},18(a){a.exports=function(a){if("u"<typeof document)return{update:function(){},remove:function(){}};var t=a.insertStyleElement(a);return{update:function(e){var n,r,l;n="",e.supports&&(n+="@supports (".concat(e.supports,") {")),e.media&&(n+="@media ".concat(e.media," {")),(r=void 0!==e.layer)&&(n+="@layer".concat(e.layer.length>0?" ".concat(e.layer):""," {")),n+=e.css,r&&(n+="}"),e.media&&(n+="}"),e.supports&&(n+="}"),(l=e.sourceMap)&&"u">typeof btoa&&(n+="\n/*# sourceMappingURL=data:application/json;base64,".concat(btoa(unescape(encodeURIComponent(JSON.stringify(l))))," */")),a.styleTagTransform(n,t,a.options)},remove:function(){var a;null===(a=t).parentNode||a.parentNode.removeChild(a)}}}},22(a){a.exports=function(a,t){if(t.styleSheet)t.styleSheet.cssText=a;else{for(;t.firstChild;)t.removeChild(t.firstChild);t.appendChild(document.createTextNode(a))}}}}]);