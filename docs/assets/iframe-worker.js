// The search runs in a web worker, which browsers refuse to a page that was opened from a folder.
// There a hidden frame runs the worker's script instead. The theme looks for this file's name, and
// would otherwise fetch such a stand-in from the internet.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = Object.assign(document.createElement("iframe"), { hidden: true });
      document.body.append(frame);
      const inside = frame.contentWindow;
      inside.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      const script = Object.assign(inside.document.createElement("script"), { src: url });
      this.ready = new Promise((resolve) => script.addEventListener("load", () => resolve(inside)));
      inside.document.head.append(script);
    }

    postMessage(data) {
      this.ready.then((inside) => inside.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}

// The search takes a leading dash for "not", and refuses two. Here they begin a flag.
const send = Worker.prototype.postMessage;
Worker.prototype.postMessage = function (message) {
  const isQuery = typeof message.data === "string";
  const data = isQuery ? message.data.replace(/(^|\s)-+/g, "$1") : message.data;
  send.call(this, { ...message, data });
};
