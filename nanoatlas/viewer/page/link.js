// Where messages come from: a running viewer, or the saved page itself. packing.py describes their form.

const ARRAY_TYPES = {
  int8: Int8Array, uint8: Uint8Array, uint16: Uint16Array, uint32: Uint32Array, float32: Float32Array,
};

/** Turns bytes into messages. An array is sent once, and kept for as long as the newest message of a topic uses it. */
class Unpacker {
  constructor() {
    this.arraysByTopic = new Map();
  }

  unpack(buffer) {
    const headerLength = new DataView(buffer).getUint32(0, true);
    const header = new TextDecoder().decode(new Uint8Array(buffer, 4, headerLength));
    const known = new Map([...this.arraysByTopic.values()].flatMap((arrays) => [...arrays]));
    const used = new Map();
    const message = JSON.parse(header, (_, value) => {
      if (!value?.$array) return value;
      const { $array: key, type, offset, length } = value;
      if (!known.has(key)) known.set(key, new ARRAY_TYPES[type](buffer, 4 + headerLength + offset, length).slice());
      used.set(key, known.get(key));
      return known.get(key);
    });
    this.arraysByTopic.set(message.topic, used);
    return message;
  }
}

/** Connect to the viewer that served this page. Returns a function that sends it a message. */
function connect(greeting, receive, onLost) {
  const socket = new WebSocket(`ws://${location.host}/ws${location.search}`);
  const unpacker = new Unpacker();
  const send = (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message));
  socket.binaryType = "arraybuffer";
  socket.onopen = () => send(greeting);
  socket.onmessage = (event) => receive(unpacker.unpack(event.data));
  socket.onclose = onLost;
  return send;
}

/** Replay the messages of a saved page, each of which is deflated and in base64. */
async function replay(texts, receive) {
  const unpacker = new Unpacker();
  for (const text of texts) {
    const letters = atob(text);
    const bytes = new Uint8Array(letters.length).map((_, index) => letters.charCodeAt(index));
    const inflated = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    receive(unpacker.unpack(await new Response(inflated).arrayBuffer()));
  }
}
